"""Finds the keys whose places a region reaches, without looking at the rest."""

import math
from typing import Generic, cast

import numpy as np

from alertd.geo import plane
from alertd.geo.atlas import Atlas
from alertd.geo.outline import Patch
from alertd.geo.places import Circle, Code, Place, Point, Polygon, Zip
from alertd.geo.region import Region, filing
from alertd.geo.tree import K, Located, Node, anchor

_EVERYWHERE = ""  # the label for keys with no place
_LEAST_SPAN = 2.0**-8


class PlaceIndex(Generic[K]):
    """For one thread. To move a key, remove it with the places it was added with, then add it again."""

    def __init__(self, atlas: Atlas) -> None:
        self._atlas = atlas
        self._count = 0
        # Keys filed under one label and nowhere else cannot be found twice, so they are copied out in bulk.
        self._sole: dict[str, dict[K, None]] = {}
        self._shared: dict[str, dict[K, None]] = {}
        # A tree for each size of place, so that a few large ones do not widen every search.
        self._trees: dict[tuple[bool, float], Node[K]] = {}  # by (holds ZIP codes, span)

    def __len__(self) -> int:
        return self._count

    def add(self, key: K, places: tuple[Place, ...]) -> None:
        names, located = sorted_out(places)
        table = self._shared if located or len(names) > 1 else self._sole
        new = False
        for name in names:
            bucket = table.get(name)
            if bucket is None:
                bucket = table[name] = {}
            new |= key not in bucket
            bucket[key] = None
        for is_zip, place in located:
            self._atlas.boundaries_in_use = True
            kind = is_zip, span_of(place)
            if kind not in self._trees:
                self._trees[kind] = Node((-180, -180, 180, 180))
            new |= self._trees[kind].add(place, key)
        self._count += new

    def remove(self, key: K, places: tuple[Place, ...]) -> None:
        """Does nothing if the key is not there."""
        names, located = sorted_out(places)
        table = self._shared if located or len(names) > 1 else self._sole
        held = False
        for name in names:
            bucket = table.get(name)
            if bucket is not None and key in bucket:
                held = True
                del bucket[key]
                if not bucket:
                    del table[name]
        for is_zip, place in located:
            kind = is_zip, span_of(place)
            if tree := self._trees.get(kind):
                held |= tree.remove(place, key)
                if tree.empty:
                    del self._trees[kind]
        self._count -= held

    def match(self, region: Region) -> list[K]:
        found: dict[K, None] = {}
        for name in self._shared.keys() & region.labels:
            found.update(self._shared[name])
        for (is_zip, span), tree in self._trees.items():
            found.update(dict.fromkeys(_search(tree, region.drawn if is_zip else region.ground(), span)))
            if is_zip:
                found.update(dict.fromkeys(_search(tree, region.boundaries()[0], 0)))
        keys = list(found)
        keys += self._sole.get(_EVERYWHERE, ())
        for name in self._sole.keys() & region.labels:
            keys += self._sole[name]
        return keys


def sorted_out(places: tuple[Place, ...]) -> tuple[tuple[str, ...], list[tuple[bool, Located]]]:
    """The labels to file a key under, and the places to put in trees."""
    names: tuple[str, ...] = () if places else (_EVERYWHERE,)
    located: list[tuple[bool, Located]] = []
    for place in places:
        if isinstance(place, (Code, Zip)):
            more, disc = filing(place)
            names += more
            if disc is not None:
                located.append((True, disc))
        else:
            located.append((False, place))
    return names, located


def span_of(place: Located) -> float:
    """A power of two, in degrees, that no part of the place is further than from its anchor."""
    if isinstance(place, Point):
        return 0
    lat, lon = anchor(place)
    if isinstance(place, Circle):
        span = plane.disc_span(lat, place.radius_km)
    else:
        span = max(max(abs(y - lat), abs(x - lon)) for y, x in place.ring) + _LEAST_SPAN
    if abs(lon) + span > 180 and (span > 90 or _crosses_date_line(place)):
        span = 360
    return 2.0 ** math.ceil(math.log2(max(span, _LEAST_SPAN)))


def _crosses_date_line(place: Circle | Polygon) -> bool:
    west, _, east, _ = plane.shape_of(place).bounds
    return bool(east - west > 180)


def _search(tree: Node[K], patches: list[Patch], span: float) -> list[K]:
    """The keys of the places that meet any patch. With no span, only their anchors count."""
    nearby: dict[Node[K], list[Patch]] = {}
    for patch in patches:
        for leaf in tree.leaves(patch, span):
            nearby.setdefault(leaf, []).append(patch)
    keys: list[K] = []
    for leaf, around in nearby.items():
        lats, lons = leaf.positions().T
        hit = np.zeros(len(lats), dtype=bool)
        near = hit.copy()
        for patch in around:
            west, south, east, north = patch.box
            asked = (
                (lons >= west - span)
                & (lons <= east + span)
                & (lats >= south - span)
                & (lats <= north + span)
            )
            asked &= ~hit
            if asked.any():
                hit[asked] = patch.holds_each(lons[asked], lats[asked])
                near |= asked
        if span and (unsure := np.flatnonzero(near & ~hit)).size:
            places = cast("list[Circle | Polygon]", list(leaf.owners))
            shapes = plane.shapes_of([places[at] for at in unsure.tolist()])
            hit[unsure] = np.any([patch.meets_each(shapes) for patch in around], axis=0)
        keys += leaf.keys(hit)
    return keys

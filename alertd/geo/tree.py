"""A quadtree of places, each filed at one position, with the keys that hold them."""

from collections.abc import Hashable
from itertools import compress
from typing import Generic, TypeVar, cast

import numpy as np

from alertd.geo.outline import Flags, Patch
from alertd.geo.places import Circle, Point, Polygon
from alertd.geo.plane import Box, Floats, boxes_as_shapes

K = TypeVar("K", bound=Hashable)
Located = Point | Circle | Polygon

_LEAF_SIZE = 256
_LEAST_WIDTH = 1e-4  # degrees; places at one position could never be split apart


def anchor(place: Located) -> tuple[float, float]:
    """The latitude and longitude of a point that belongs to the place."""
    return place.ring[0] if isinstance(place, Polygon) else (place.lat, place.lon)


class _Crowd(set[K]):
    """The keys of a place that has several. Most have one, which is stored bare to save memory."""

    __slots__ = ()


class Node(Generic[K]):
    __slots__ = ("_positions", "box", "children", "lat", "lon", "owners")

    def __init__(self, box: Box) -> None:
        self.box = box
        self.lon, self.lat = (box[0] + box[2]) / 2, (box[1] + box[3]) / 2
        self.children: list[Node[K]] = []
        self.owners: dict[Located, K | _Crowd[K]] = {}
        self._positions: Floats | None = None

    def add(self, place: Located, key: K) -> bool:
        """Whether the key was new at that place."""
        leaf = self._leaf(place)
        count = len(leaf.owners)
        held = leaf.owners.setdefault(place, key)
        if len(leaf.owners) > count:
            leaf._positions = None
            if count >= _LEAF_SIZE and leaf.box[2] - leaf.box[0] > _LEAST_WIDTH:
                leaf._split()
            return True
        crowd = held if isinstance(held, _Crowd) else _Crowd((held,))
        if key in crowd:
            return False
        crowd.add(key)
        leaf.owners[place] = crowd
        return True

    def remove(self, place: Located, key: K) -> bool:
        """Whether the key was there."""
        leaf = self._leaf(place)
        if place not in leaf.owners:
            return False
        held = leaf.owners[place]
        crowd = held if isinstance(held, _Crowd) else _Crowd((held,))
        if key not in crowd:
            return False
        crowd.remove(key)
        if not crowd:
            del leaf.owners[place]
            leaf._positions = None
            if not leaf.owners:
                self._prune(*anchor(place))
        return True

    @property
    def empty(self) -> bool:
        return not self.children and not self.owners

    def _leaf(self, place: Located) -> "Node[K]":
        lat, lon = anchor(place)
        node = self
        while node.children:
            node = node.children[(lon >= node.lon) + 2 * (lat >= node.lat)]
        return node

    def _split(self) -> None:
        west, south, east, north = self.box
        self.children = [
            Node((left, bottom, right, top))
            for bottom, top in ((south, self.lat), (self.lat, north))
            for left, right in ((west, self.lon), (self.lon, east))
        ]
        for place, held in self.owners.items():
            self._leaf(place).owners[place] = held
        self.owners = {}

    def _prune(self, lat: float, lon: float) -> None:
        if self.children:
            self.children[(lon >= self.lon) + 2 * (lat >= self.lat)]._prune(lat, lon)
            if all(child.empty for child in self.children):
                self.children = []

    def leaves(self, patch: Patch, span: float) -> list["Node[K]"]:
        """The leaves that may hold a position within `span` degrees of the patch."""
        west, south, east, north = patch.box
        west, south, east, north = west - span, south - span, east + span, north + span
        found, pending = [], [self]
        while pending:
            node = pending.pop()
            left, bottom, right, top = node.box
            if left <= east and right >= west and bottom <= north and top >= south:
                pending += node.children
                if node.owners:
                    found.append(node)
        if len(found) > 8:  # a long slanting shape fills little of its box
            boxes = np.array([leaf.box for leaf in found]) + np.array([-span, -span, span, span])
            return list(compress(found, patch.meets_each(boxes_as_shapes(boxes)).tolist()))
        return found

    def positions(self) -> Floats:
        """A row of latitude and longitude for each place of a leaf, in the order of `owners`."""
        if self._positions is None:
            self._positions = np.array([anchor(place) for place in self.owners], dtype=float)
        return self._positions

    def keys(self, chosen: Flags) -> list[K]:
        owners = list(compress(self.owners.values(), chosen.tolist()))
        if _Crowd not in set(map(type, owners)):
            return cast("list[K]", owners)
        return [key for held in owners for key in (held if isinstance(held, _Crowd) else (held,))]

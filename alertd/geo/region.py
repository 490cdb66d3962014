"""Where one CAP info block applies, and whether that reaches a place.

A region is worked out once into two things. Its labels are all the named areas that it concerns,
and settle the places given as codes. Its ground settles the places given as coordinates.
A ZIP code is both: it belongs to a county and it has a centre.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache

from alertd.cap.model import Area
from alertd.geo import labels, packaged, plane
from alertd.geo.atlas import Atlas, readings
from alertd.geo.labels import NATION, ZIP
from alertd.geo.outline import DRAWN_MARGIN, Outline, Patch
from alertd.geo.places import Circle, Code, Place, Point, Polygon, Zip
from alertd.geo.states import STATES


@lru_cache(maxsize=16_384)
def filing(place: Code | Zip) -> tuple[tuple[str, ...], Circle | None]:
    """The labels that a named place answers to and, for a ZIP code, the disc that stands for it."""
    label = ZIP + place.value if isinstance(place, Zip) else labels.label_of(place)
    if label.startswith(ZIP) and (found := packaged.zip_entry(label.removeprefix(ZIP))):
        return (label, labels.every_zip(found.county)), Circle(found.lat, found.lon, found.radius_km)
    if labels.whole(label) != label:
        return (label, labels.every_part(label)), None
    return (label,), None


class Region:
    """`fire` says whether UGC zones are fire zones; None takes both meanings."""

    def __init__(
        self, atlas: Atlas, areas: Sequence[Area], *, union: bool = False, fire: bool | None = None
    ) -> None:
        self._atlas = atlas
        self._fire = fire
        self.labels: set[str] = set()
        self.drawn: list[Patch] = []
        self._boundaries: tuple[list[Patch], list[Patch]] | None = None
        named: set[str] = set()
        self._ground: set[str] = set()  # the named areas that count for coordinates too
        for area in areas:
            shapes = plane.drawn(area)
            for shape in shapes:
                self._add_shape(Outline(shape, DRAWN_MARGIN))
            codes = {label for geocode in area.geocodes for label in labels.geocode_labels(*geocode)}
            named |= codes
            if union or not shapes:
                self._ground |= codes
        for label in named:
            self._add_named(label)
        # The operator's areas are as exact as shapes, and may be much smaller than a ZIP code.
        local = {label for label in self._ground if atlas.is_local(label)}
        self.drawn += (outline.reach() for label in local for outline in atlas.outlines(label))
        self._ground -= local
        self.empty = not self.drawn and not named
        if atlas.boundaries_in_use:
            self.boundaries()

    def reaches(self, place: Place) -> bool:
        match place:
            case Code() | Zip():
                names, disc = filing(place)
                if not self.labels.isdisjoint(names):
                    return True
                if disc is None:
                    return False
                in_area = any(patch.holds(disc.lon, disc.lat) for patch in self.boundaries()[0])
                return in_area or _meets(self.drawn, disc)
            case Point():
                return any(patch.holds(place.lon, place.lat) for patch in self.ground())
            case Circle() | Polygon():
                return _meets(self.ground(), place)

    def boundaries(self) -> tuple[list[Patch], list[Patch]]:
        """The ground of the region's codes: that of its areas, and that of its ZIP codes."""
        if self._boundaries is None:
            areas: list[Patch] = []
            zips: list[Patch] = []
            for label in self._ground:
                found = zips if label.startswith(ZIP) else areas
                found += (outline.reach() for outline in self._atlas.outlines(label, self._fire))
            self._boundaries = areas, zips
        return self._boundaries

    def ground(self) -> list[Patch]:
        areas, zips = self.boundaries()
        return self.drawn + areas + zips

    @cached_property
    def box(self) -> plane.Box:
        """Around its ground. With none, a box that holds nothing."""
        nowhere = (math.inf, math.inf, -math.inf, -math.inf)
        west, south, east, north = zip(nowhere, *(patch.box for patch in self.ground()), strict=True)
        return min(west), min(south), max(east), max(north)

    def _add_shape(self, shape: Outline) -> None:
        self.drawn.append(shape.reach())
        self._mark(self._atlas.packaged_under(shape))
        self._mark(self._atlas.local_under(shape))

    def _add_named(self, label: str) -> None:
        atlas = self._atlas
        if label == NATION or labels.is_state(label):
            states = [f"0{number}000" for number in STATES] if label == NATION else [label]
            members = [key for state in states for key in packaged.areas(state) if "/" not in key]
            self._mark(members)
        elif labels.is_us(label):
            members = [label]
            self._mark(members)
            for key in readings(label, self._fire):
                if entry := packaged.entry(key):
                    self._mark(entry.overlapping.split())
        else:
            members = []
            self.labels.add(label)
            if label.startswith(ZIP):
                self._add_zip(label)
        if label in self._ground:
            self.labels.update(labels.every_zip(key) for key in members if labels.is_county(key))
        if atlas.has_local:
            self._add_local(label)

    def _add_zip(self, label: str) -> None:
        if found := packaged.zip_entry(label.removeprefix(ZIP)):
            centre = Outline(plane.disc(found.lat, found.lon, 0), DRAWN_MARGIN)
            zones = (key for key in self._atlas.packaged_under(centre) if not labels.is_county(key))
            self._mark([found.county, *zones])

    def _add_local(self, label: str) -> None:
        for outline in self._atlas.outlines(label, self._fire):
            self._mark(self._atlas.local_under(outline))
            if self._atlas.is_local(label):
                self._mark(self._atlas.packaged_under(outline))

    def _mark(self, reached: Iterable[str]) -> None:
        """Records areas as reached, and with them the county, state and nation that hold them."""
        for label in reached:
            self.labels.add(label)
            if labels.is_us(label):
                self.labels.update((labels.whole(label), labels.state_of(label), NATION))
                if labels.is_county(label) and label[0] == "0":
                    self.labels.add(labels.every_part(label))


def _meets(patches: list[Patch], place: Circle | Polygon) -> bool:
    if not patches:
        return False
    shape = plane.shape_of(place)
    return any(patch.meets(shape) for patch in patches)

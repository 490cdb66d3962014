"""Whether an alert keeps to the areas that its publisher is limited to."""

from collections.abc import Sequence
from functools import cached_property

import shapely
from shapely.geometry.base import BaseGeometry

from alertd.cap.model import Area
from alertd.geo import labels, packaged, plane
from alertd.geo.atlas import Atlas
from alertd.geo.labels import NATION, ZIP
from alertd.geo.outline import ATLAS_MARGIN, DRAWN_MARGIN, Outline
from alertd.geo.places import Circle, Code
from alertd.geo.states import MARINE

# How far past the border a shape may stray, in degrees.
LAND_TOLERANCE = 0.015  # about 1.7 km
WATER_TOLERANCE = 0.25  # about 28 km: the boundaries follow every bay, and nobody draws so

# The share that must be truly inside, lest a small neighbour fit within the tolerance.
_SHAPE_SHARE = 0.5
_CODE_SHARE = 0.9


def outside(
    atlas: Atlas, areas: Sequence[Area], allowed: Sequence[Code], *, fire: bool | None = None
) -> list[str]:
    """Describes each code and shape that lies outside `allowed`. With none allowed there is no limit.

    `fire` is as for Region, and should be given the same value.
    """
    if not allowed:
        return []
    limit = _Limit(atlas, allowed, fire)
    found: list[str] = []
    for area in areas:
        for scheme, value in area.geocodes:
            named = {label: atlas.label_name(label) for label in labels.geocode_labels(scheme, value)}
            # A range runs over numbers that were never given out; its real members answer for those.
            ranged = {label[:3] for label, name in named.items() if name and ">" in value}
            for label, name in named.items():
                if (name or label[:3] not in ranged) and not limit.holds_code(label):
                    found.append(f"{label} ({name})" if name else label)
        names = [f"the polygon from {ring[0][0]:g}, {ring[0][1]:g}" for ring in area.polygons if ring]
        names += [f"the circle {atlas.name(Circle(*one.centre, one.radius_km))}" for one in area.circles]
        shapes = zip(names, plane.drawn(area), strict=True)
        found += [name for name, shape in shapes if not limit.holds_shape(shape)]
    return list(dict.fromkeys(found))


class _Limit:
    def __init__(self, atlas: Atlas, allowed: Sequence[Code], fire: bool | None) -> None:
        self._atlas = atlas
        self._fire = fire
        self._labels = {labels.label_of(code) for code in allowed}

    @cached_property
    def _outlines(self) -> list[Outline]:
        return [outline for label in self._labels for outline in self._atlas.outlines(label, self._fire)]

    def holds_code(self, label: str) -> bool:
        if label in self._labels:
            return True
        if label.startswith(ZIP) and (found := packaged.zip_entry(label.removeprefix(ZIP))):
            return self.holds_code(found.county)
        if labels.is_us(label):
            if not self._labels.isdisjoint((labels.whole(label), labels.state_of(label), NATION)):
                return True
            # A county part has its county's boundary for want of its own, which must not widen the limit.
            if any(labels.whole(own) == labels.whole(label) for own in self._labels):
                return False
        outlines = self._atlas.outlines(label, self._fire)
        return bool(outlines) and all(self._holds_area(outline.shape) for outline in outlines)

    def _holds_area(self, shape: BaseGeometry) -> bool:
        ground = self._near(shape)
        inside = shape.intersection(ground).area >= _CODE_SHARE * shape.area
        return bool(inside and plane.grown(ground, LAND_TOLERANCE).covers(shape))

    def holds_shape(self, shape: BaseGeometry) -> bool:
        ground = self._near(shape)
        if ground.is_empty:
            return False
        margin = max(outline.margin for outline in self._outlines)
        inside = shape.intersection(plane.grown(ground, margin)).area
        if inside < _SHAPE_SHARE * shape.area:
            return False
        beyond = shape.difference(plane.grown(ground, LAND_TOLERANCE))
        if beyond.is_empty:
            return True
        return plane.grown(ground, WATER_TOLERANCE).covers(beyond) and self._is_water(beyond)

    def _is_water(self, shape: BaseGeometry) -> bool:
        under = list(self._atlas.packaged_under(Outline(shape, DRAWN_MARGIN)))
        if any(labels.is_county(label) for label in under):
            return False
        marine = [label for label in under if labels.state_of(label)[1:3] in MARINE]
        water = plane.united(outline.shape for label in marine for outline in self._atlas.outlines(label))
        return bool(plane.grown(water, ATLAS_MARGIN).covers(shape))

    def _near(self, shape: BaseGeometry) -> BaseGeometry:
        """The allowed ground around a shape, so that a small shape in a large state costs little."""
        window = plane.grown(shapely.box(*shape.bounds), 2 * WATER_TOLERANCE)
        return plane.united(outline.shape.intersection(window) for outline in self._outlines)

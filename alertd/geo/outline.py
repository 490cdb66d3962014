"""A shape whose edge is known only so well, and what it means to lie in it or to overlap it."""

import threading

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from alertd.geo.plane import Box, Floats, grown

# Margins, in degrees.
DRAWN_MARGIN = 0.001  # about 110 m, for the shapes in alerts and the operator's own areas
ATLAS_MARGIN = 0.0075  # about 830 m: the NWS boundaries come rounded to 0.01, which moves a corner 0.0071

_REAL_SHARE = 0.25  # of the smaller shape: an overlap this large is real, however thin

Flags = NDArray[np.bool_]


class Patch:
    """A shape prepared for many tests. GEOS builds its search trees on first use, hence the lock."""

    __slots__ = ("_lock", "_shape", "box")

    def __init__(self, shape: BaseGeometry) -> None:
        shapely.prepare(shape)
        self._shape = shape
        self._lock = threading.Lock()
        self.box: Box = shape.bounds

    def holds(self, lon: float, lat: float) -> bool:
        west, south, east, north = self.box
        if not (west <= lon <= east and south <= lat <= north):
            return False
        with self._lock:
            return bool(shapely.intersects_xy(self._shape, lon, lat))

    def holds_each(self, lons: Floats, lats: Floats) -> Flags:
        with self._lock:
            return np.asarray(shapely.intersects_xy(self._shape, lons, lats))

    def meets(self, shape: BaseGeometry) -> bool:
        with self._lock:
            return bool(shapely.intersects(self._shape, shape))

    def covers(self, shape: BaseGeometry) -> bool:
        with self._lock:
            return bool(shapely.covers(self._shape, shape))

    def meets_each(self, shapes: NDArray[np.object_]) -> Flags:
        with self._lock:
            return np.asarray(shapely.intersects(self._shape, shapes))

    def covers_each(self, shapes: NDArray[np.object_]) -> Flags:
        with self._lock:
            return np.asarray(shapely.covers(self._shape, shapes))


class Outline:
    """`with_shore` adds the water beside the shape, where rounding may have lost a spit or an islet."""

    __slots__ = ("_cores", "_reach", "_with_shore", "margin", "shape")

    def __init__(self, shape: BaseGeometry, margin: float, with_shore: BaseGeometry | None = None) -> None:
        self.shape = shape
        self._with_shore = shape if with_shore is None else with_shore
        self.margin = margin
        self._reach: Patch | None = None
        self._cores: dict[float, Patch] = {}

    def reach(self) -> Patch:
        """Everywhere that may be inside."""
        if self._reach is None:
            self._reach = Patch(grown(self._with_shore, self.margin))
        return self._reach

    def core(self, depth: float) -> Patch:
        """Everywhere that is surely inside."""
        if depth not in self._cores:
            self._cores[depth] = Patch(self.shape.buffer(-depth, quad_segs=3))
        return self._cores[depth]

    def overlaps(self, other: "Outline") -> bool:
        """Whether the two share more ground than the error in a common border could explain."""
        depth = max(self.margin, other.margin)
        if self.core(depth).meets(other.shape):
            return True
        if not self.reach().meets(other.shape):
            return False
        shared = self.shape.intersection(other.shape)
        if shared.is_empty:
            return False
        if shared.area >= _REAL_SHARE * min(self.shape.area, other.shape.area):
            return True
        return other.core(depth).meets(shared)

    def falls_on(self, area: "Outline") -> bool:
        """Whether this shape concerns a named area: it overlaps it, or is so small that it may be in it."""
        if self.overlaps(area):
            return True
        west, south, east, north = self.shape.bounds
        small = max(east - west, north - south) < 4 * area.margin
        return small and area.reach().covers(self.shape)

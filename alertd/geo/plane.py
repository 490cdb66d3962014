"""Lays shapes on a plane where x is longitude and y latitude, cut at the date line."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry
from shapely.ops import polygonize

from alertd.cap.model import Area, Position
from alertd.geo.places import EARTH_RADIUS_KM, Circle, Polygon

Floats = NDArray[np.float64]
Box = tuple[float, float, float, float]  # west, south, east, north

_WORLD = shapely.box(-180, -90, 180, 90)
# Covers the corners cut by drawing a circle as a polygon, and the Earth not being a sphere.
_CIRCLE_GROWTH = 1.007
_CORNERS, _POLAR_CORNERS = 72, 1440
_LEAST_RADIUS_KM = 0.001
_MAX_CROSSINGS = 200
_THREAD = 1e-7  # degrees, about 1 cm: the width given to a point or a line, so that all shapes have area


def drawn(area: Area) -> list[BaseGeometry]:
    """The polygons of an area, then its circles."""
    rings = [ring_shape(ring) for ring in area.polygons if ring]
    return rings + [disc(*circle.centre, circle.radius_km) for circle in area.circles]


def shape_of(place: Circle | Polygon) -> BaseGeometry:
    if isinstance(place, Polygon):
        return ring_shape(place.ring)
    return disc(place.lat, place.lon, place.radius_km)


def shapes_of(places: Sequence[Circle | Polygon]) -> NDArray[np.object_]:
    """As `shape_of` for each, but the ordinary circles are drawn together, which is far quicker."""
    rows = [(p.lat, p.lon, p.radius_km) if isinstance(p, Circle) else (0, 0, 0) for p in places]
    lat, lon, km = np.array(rows, dtype=float).reshape(-1, 3).T
    arc = km * _CIRCLE_GROWTH / EARTH_RADIUS_KM
    lons, lats = _rims(lat, lon, arc, _CORNERS)
    plain = (
        (km >= _LEAST_RADIUS_KM) & (np.abs(lat) + np.degrees(arc) <= 80) & (np.abs(lons) <= 180).all(axis=1)
    )
    shapes = np.empty(len(places), dtype=object)
    shapes[plain] = shapely.polygons(np.stack([lons[plain], lats[plain]], axis=-1))
    for at in np.flatnonzero(~plain).tolist():
        shapes[at] = shape_of(places[at])
    return shapes


def boxes_as_shapes(boxes: Floats) -> NDArray[np.object_]:
    return np.asarray(shapely.box(*boxes.T))


def ring_shape(ring: Sequence[Position]) -> BaseGeometry:
    """All that a ring encloses, even if it crosses itself or the date line, or goes round a pole."""
    points = np.array([*ring, ring[0]], dtype=float)
    lats, lons = points[:, 0], points[:, 1]
    return _enclosed(lons, lats, pole=math.copysign(90, lats.mean()))


def disc(lat: float, lon: float, radius_km: float) -> BaseGeometry:
    arc = radius_km * _CIRCLE_GROWTH / EARTH_RADIUS_KM
    if arc >= math.pi:
        return _WORLD
    if radius_km < _LEAST_RADIUS_KM:
        return grown(shapely.Point(lon, lat), _THREAD)
    if math.degrees(arc) > 90 + abs(lat):  # holds both poles, so draw what it leaves out
        return _WORLD.difference(_cap(-lat, lon - math.copysign(180, lon), math.pi - arc))
    return _cap(lat, lon, arc)


def disc_span(lat: float, radius_km: float) -> float:
    """No point of a disc differs from its centre by more degrees than this, in either coordinate."""
    arc = math.degrees(radius_km * _CIRCLE_GROWTH / EARTH_RADIUS_KM) + 2 * _THREAD
    return 360 if abs(lat) + arc >= 89 else arc / math.cos(math.radians(abs(lat) + arc))


def grown(shape: BaseGeometry, degrees: float) -> BaseGeometry:
    parts = shapely.get_parts(shape)
    if len(parts) > 8:  # GEOS is slow to buffer many islands at once
        return wrapped(shapely.union_all(shapely.buffer(parts, degrees, quad_segs=3)))
    return wrapped(shape.buffer(degrees, quad_segs=3))


def wrapped(shape: BaseGeometry) -> BaseGeometry:
    """Moves whatever lies past the date line to the other side."""
    west, _, east, _ = shape.bounds
    if shape.is_empty or (west >= -180 and east <= 180):
        return shape
    turns = range(math.floor((west + 180) / 360), math.floor((east + 180) / 360) + 1)
    return united(shapely.make_valid(translate(shape, -360 * turn)).intersection(_WORLD) for turn in turns)


def united(shapes: Iterable[BaseGeometry]) -> BaseGeometry:
    """The union of the shapes, less any stray lines and points."""
    parts = shapely.get_parts(shapely.get_parts(np.array(list(shapes), dtype=object)))
    return shapely.union_all(parts[shapely.area(parts) > 0])


def _cap(lat: float, lon: float, arc: float) -> BaseGeometry:
    corners = _POLAR_CORNERS if abs(lat) + math.degrees(arc) > 80 else _CORNERS
    lons, lats = _rims(np.array([lat]), np.array([lon]), np.array([arc]), corners)
    return _enclosed(lons[0], lats[0], pole=math.copysign(90, lat))


def _rims(lat: Floats, lon: Floats, arc: Floats, corners: int) -> tuple[Floats, Floats]:
    """A closed ring for each circle: rows of longitudes, and rows of latitudes."""
    # The offset keeps a corner off the pole, where longitude means nothing.
    course = np.arange(corners + 1) % corners * (2 * math.pi / corners) + 1e-4
    lat, arc = np.radians(lat)[:, None], arc[:, None]
    north, east = np.sin(arc) * np.cos(course), np.sin(arc) * np.sin(course)
    lats = np.arcsin(np.clip(np.sin(lat) * np.cos(arc) + np.cos(lat) * north, -1, 1))
    turn = np.arctan2(east, np.cos(lat) * np.cos(arc) - np.sin(lat) * north)
    return lon[:, None] + np.degrees(turn), np.degrees(lats)


def _enclosed(lons: Floats, lats: Floats, pole: float) -> BaseGeometry:
    # A ring with corners only on the date line is a band round the world, not a line.
    if lons.max() - lons.min() > 180 and not (np.abs(lons) == 180).all():
        lons = lons - 360 * np.append(0, np.cumsum(np.round(np.diff(lons) / 360)))
    if abs(lons[-1] - lons[0]) > 540 or lons.max() - lons.min() > 900:  # coiled round the Earth
        return shapely.box(-180, lats.min() - _THREAD, 180, lats.max() + _THREAD)
    if abs(lons[-1] - lons[0]) > 180:
        lons, lats = np.append(lons, [lons[-1], lons[0], lons[0]]), np.append(lats, [pole, pole, lats[0]])
    corners = np.column_stack([lons, lats])
    if len(corners) > 3 and (simple := shapely.Polygon(corners)).is_valid and simple.area > _THREAD**2:
        return wrapped(simple)
    line = shapely.LineString(corners)
    if _is_tangled(corners):
        return grown(line.convex_hull, _THREAD)
    faces = polygonize(shapely.union_all([line]))
    return wrapped(united([*faces, line.buffer(_THREAD, quad_segs=1)]))


def _is_tangled(corners: Floats) -> bool:
    """Whether a ring crosses itself too often to unpick: the work grows with the square of its corners."""
    edges = np.asarray(shapely.linestrings(np.stack([corners[:-1], corners[1:]], axis=1)))
    tree = shapely.STRtree(edges)
    crossings = 0
    for start in range(0, len(edges), 16):
        crossings += tree.query(edges[start : start + 16], "crosses").shape[1]
        if crossings > 2 * _MAX_CROSSINGS:  # each is seen from both its edges
            return True
    return False

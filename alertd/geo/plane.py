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
_THREAD = 1e-7  # degrees, about 1 cm: the width given to a point or a line, so that all shapes have area


def drawn(area: Area) -> list[BaseGeometry]:
    """The polygons of an area, then its circles."""
    rings = [ring_shape(ring) for ring in area.polygons if ring]
    return rings + [disc(*circle.centre, circle.radius_km) for circle in area.circles]


def shape_of(place: Circle | Polygon) -> BaseGeometry:
    if isinstance(place, Polygon):
        return ring_shape(place.ring)
    return disc(place.lat, place.lon, place.radius_km)


def ring_shape(ring: Sequence[Position]) -> BaseGeometry:
    """All that a ring encloses, even if it crosses itself or the date line, or goes round a pole."""
    points = np.array([*ring, ring[0]], dtype=float)
    lats, lons = points[:, 0], points[:, 1]
    return _enclosed(lons, lats, pole=math.copysign(90, lats.mean()))


def disc(lat: float, lon: float, radius_km: float) -> BaseGeometry:
    arc = radius_km * _CIRCLE_GROWTH / EARTH_RADIUS_KM
    if arc >= math.pi:
        return _WORLD
    if radius_km < 0.001:
        return grown(shapely.Point(lon, lat), _THREAD)
    if math.degrees(arc) > 90 + abs(lat):  # holds both poles, so draw what it leaves out
        return _WORLD.difference(_cap(-lat, lon - math.copysign(180, lon), math.pi - arc))
    return _cap(lat, lon, arc)


def disc_span(lat: float, radius_km: float) -> float:
    """No point of a disc differs from its centre by more degrees than this, in either coordinate."""
    arc = math.degrees(radius_km * _CIRCLE_GROWTH / EARTH_RADIUS_KM) + 2 * _THREAD
    return 360 if abs(lat) + arc >= 89 else arc / math.cos(math.radians(abs(lat) + arc))


def grown(shape: BaseGeometry, degrees: float) -> BaseGeometry:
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
    near_pole = abs(lat) + math.degrees(arc) > 80
    course = np.linspace(0, 2 * math.pi, 1440 if near_pole else 72, endpoint=False) + 1e-4
    course = np.append(course, course[0])
    sin, cos = math.sin(math.radians(lat)), math.cos(math.radians(lat))
    north = math.sin(arc) * np.cos(course)
    lats = np.degrees(np.arcsin(np.clip(sin * math.cos(arc) + cos * north, -1, 1)))
    turn = np.arctan2(math.sin(arc) * np.sin(course), cos * math.cos(arc) - sin * north)
    return _enclosed(lon + np.degrees(turn), lats, pole=math.copysign(90, lat))


def _enclosed(lons: Floats, lats: Floats, pole: float) -> BaseGeometry:
    # A ring with corners only on the date line is a band round the world, not a line.
    if lons.max() - lons.min() > 180 and not (np.abs(lons) == 180).all():
        lons = lons - 360 * np.append(0, np.cumsum(np.round(np.diff(lons) / 360)))
    if abs(lons[-1] - lons[0]) > 180:
        lons, lats = np.append(lons, [lons[-1], lons[0], lons[0]]), np.append(lats, [pole, pole, lats[0]])
    corners = np.column_stack([lons, lats])
    if len(corners) > 3 and (simple := shapely.Polygon(corners)).is_valid and simple.area > _THREAD**2:
        return wrapped(simple)
    line = shapely.LineString(corners)
    faces = polygonize(shapely.union_all([line]))
    return wrapped(united([*faces, line.buffer(_THREAD, quad_segs=1)]))

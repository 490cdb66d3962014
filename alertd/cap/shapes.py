"""The text of <polygon> and <circle> (CAP 1.2 section 3.2.4).

A shape decides who is warned. So a repair is made only where the issuer's meaning is plain,
and anything else raises ValueError.
"""

import re
from collections.abc import Sequence
from itertools import groupby, pairwise

from shapely import LinearRing, LineString

from alertd.cap.model import Circle, Position
from alertd.cap.values import Warn, decimal, one_line, shown

Ring = tuple[Position, ...]

MAX_RADIUS_KM = 20_038  # half way round the Earth
_MAX_LINE_POINTS = 100
_MAX_WINDING = 100  # outline over bounding box; a scribble takes quadratic time to untangle
_LINE_MARGIN = 0.0001  # degrees, about 11 m

_NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?"
_POINT = re.compile(rf"({_NUMBER}),({_NUMBER})")
_POINT_WITH_HEIGHT = re.compile(rf"({_NUMBER}),({_NUMBER}),{_NUMBER}")
_CIRCLE = re.compile(rf"({_NUMBER}),({_NUMBER}) ({_NUMBER})")
_LOOSE_CIRCLE = re.compile(rf"({_NUMBER}) ?, ?({_NUMBER})(?: ?, ?| )({_NUMBER}) ?(?:km)?", re.IGNORECASE)


def polygon_text(ring: Sequence[Position]) -> str:
    return " ".join(f"{decimal(lat)},{decimal(lon)}" for lat, lon in ring)


def circle_text(circle: Circle) -> str:
    return f"{polygon_text([circle.centre])} {decimal(circle.radius_km)}"


def parse_circle(text: str, warn: Warn) -> Circle:
    text = one_line(text).replace("\u2212", "-")
    found = _CIRCLE.fullmatch(text)
    if not found:
        found = _LOOSE_CIRCLE.fullmatch(text)
        # "40,5 10" is a point and a radius, but "40,5,10" may hold a decimal comma.
        if not found or "." not in found[1]:
            raise ValueError(f"{shown(text)} is not 'latitude,longitude radius', with the radius in km")
        warn("loosely written; read as 'latitude,longitude radius'")
    lat, lon, radius = map(float, found.groups())
    if not 0 <= radius <= MAX_RADIUS_KM:
        raise ValueError(f"the radius {radius:g} is not between 0 and {MAX_RADIUS_KM} km")
    if radius == 0:
        warn("the radius is zero; read as a point")
    return Circle(_on_earth([(lat, lon)], warn)[0], radius)


def parse_points(text: str, warn: Warn) -> list[Position]:
    """The pairs of a polygon, in the order written and not yet checked."""
    tokens = text.split()
    if points := _matching(_POINT, tokens):
        return points
    tidy = one_line(text.replace(";", " ").replace("\u2212", "-"))
    for attempt in (tidy, tidy.replace(" ,", ",").replace(", ", ",")):
        pairs = [token.strip(",") for token in attempt.split() if token != ","]
        if points := _matching(_POINT, pairs):
            warn("stray spaces or separators are ignored")
            return points
    if "." in text and (points := _matching(_POINT_WITH_HEIGHT, tokens)):
        warn("the third number of each point is ignored")
        return points
    if points := _unpaired(tokens):
        warn("the numbers are not grouped in pairs; read as latitude, longitude in turn")
        return points
    culprit = next((token for token in tokens if not _POINT.fullmatch(token)), text)
    raise ValueError(f"{shown(culprit)} is not a 'latitude,longitude' pair")


def longitude_first(points: Sequence[Position]) -> bool:
    """Whether the pairs only make sense reversed. One bad latitude is a typo, so all must agree."""
    return all(90 < abs(first) <= 180 and abs(second) <= 90 for first, second in points)


def make_polygon(points: Sequence[Position], warn: Warn) -> Ring | Circle:
    """A closed ring in range, or a circle of no radius if the points are all one."""
    placed = _on_earth(points, warn)
    ring = [point for point, _ in groupby(placed)]
    if len(ring) == 1:
        warn("has only one point; read as that point")
        return Circle(ring[0], 0.0)
    if len(ring) < len(placed):
        warn("repeated points are dropped")
    if ring[0] != ring[-1]:
        warn("the last point is not the first; the ring is closed")
        ring.append(ring[0])
    if {lon for _, lon in ring} == {-180, 180}:
        ring = _round_the_world(ring)

    outline = LineString(_unwrapped(ring))
    west, south, east, north = outline.bounds
    if outline.length > _MAX_WINDING * 2 * (east - west + north - south):
        raise ValueError("the points are not in order round an area")
    edges = set(pairwise(ring))
    if outline.convex_hull.area == 0 or all((end, start) in edges for start, end in edges):
        warn("encloses nothing; read as a strip along its line")
        return _strip(outline)
    if not LinearRing(outline.coords).is_simple:
        warn("crosses itself; every part that it encloses counts")
    return tuple(ring)


def _matching(pattern: re.Pattern[str], tokens: Sequence[str]) -> list[Position]:
    points = []
    for token in tokens:
        found = pattern.fullmatch(token)
        if not found:
            return []
        points.append((float(found[1]), float(found[2])))
    return points


def _unpaired(tokens: Sequence[str]) -> list[Position]:
    """All spaces, as in GeoRSS, or all commas. Only a ring that closes shows how the numbers pair up."""
    numbers = tokens[0].split(",") if len(tokens) == 1 else tokens
    if len(numbers) < 8 or len(numbers) % 2 or numbers[:2] != numbers[-2:]:
        return []
    return _matching(_POINT, [f"{lat},{lon}" for lat, lon in zip(numbers[::2], numbers[1::2], strict=True)])


def _on_earth(points: Sequence[Position], warn: Warn) -> list[Position]:
    for lat, lon in points:
        if abs(lat) > 90:
            raise ValueError(f"the latitude {lat:g} is beyond 90; the order is 'latitude,longitude'")
        if abs(lon) > 360:
            raise ValueError(f"the longitude {lon:g} is beyond 360")
    if all(abs(lon) <= 180 for _, lon in points):
        return list(points)
    for (_, start), (_, end) in pairwise([*points, points[0]]):
        # Once wrapped, this edge would run the other way round the Earth.
        if max(abs(start), abs(end)) > 180 and (180 < abs(end - start) < 270 or abs(end - start) == 360):
            raise ValueError(f"the edge from longitude {start:g} to {end:g} could run east or west")
    warn("longitudes past 180 are wrapped round the date line")
    return [(lat, _wrapped(lon)) for lat, lon in points]


def _wrapped(lon: float) -> float:
    return lon if abs(lon) <= 180 else round((lon + 180) % 360 - 180, 10)


def _unwrapped(ring: Sequence[Position]) -> list[tuple[float, float]]:
    """The ring as x and y on a plane that carries on past the date line."""
    plane = [(ring[0][1], ring[0][0])]
    for lat, lon in ring[1:]:
        plane.append((lon + 360 * round((plane[-1][0] - lon) / 360), lat))
    return plane


def _round_the_world(ring: Sequence[Position]) -> list[Position]:
    """Add points to edges from -180 to 180, which would otherwise be taken to have no length."""
    band = [ring[0]]
    for (lat, lon), end in pairwise(ring):
        if lon != end[1]:
            band += [((2 * lat + end[0]) / 3, lon / 3), ((lat + 2 * end[0]) / 3, -lon / 3)]
        band.append(end)
    return band


def _strip(line: LineString) -> Ring:
    if len(line.coords) > _MAX_LINE_POINTS:
        raise ValueError("the polygon encloses nothing")
    edge = line.buffer(_LINE_MARGIN, quad_segs=1).exterior.coords
    points = ((max(-90.0, min(90.0, round(y, 6))), _wrapped(round(x, 6))) for x, y in edge)
    return tuple(point for point, _ in groupby(points))

"""Filters that come as the body of a SUBSCRIBE.

The CAP event package draft gives its <warning-registration> no namespace or media type, so elements
are known by their local names. Shapes are RFC 5491's, addresses RFC 5139's, and framing RFC 4661's.
"""

import math
from collections.abc import Iterator

from alertd.broker.filters import NAMES, Clause, read_clause
from alertd.cap import xml
from alertd.cap.xml import Element, local_name, text_of
from alertd.errors import InputError
from alertd.geo.atlas import Atlas
from alertd.geo.places import Circle, Place, Point, Polygon, arc_band, ellipse

TYPES = (
    "application/simple-filter+xml",
    "application/warning-registration+xml",
    "application/xml",
    "text/xml",
)
MAX_VERTICES = 2000

# Elements that only hold others. RFC 6447 puts a shape in <trigger><enterOrExit>.
_WRAPPERS = {
    "warning-registration", "what", "trigger", "enterorexit", "location", "locations", "location-info",
    "geopriv", "services",
}  # fmt: skip
_IGNORED = {"ns-bindings", "usage-rules", "method"}
# EPSG units of measure, in kilometres and in degrees.
_LENGTHS = {"9001": 0.001, "m": 0.001, "9036": 1.0, "km": 1.0}
_ANGLES = {"9102": 1.0, "deg": 1.0, "9101": 180 / math.pi, "rad": 180 / math.pi}


def read_body(atlas: Atlas, data: bytes) -> dict[str, Clause | None]:
    """The clause for each filter id, or None for one to remove. A bare registration has the id ""."""
    root = xml.parse(data)
    if _name(root) == "warning-registration":
        return {"": _clause(atlas, root)}
    if _name(root) != "filter-set":
        raise InputError(f"<{local_name(root)}> is not <warning-registration> or <filter-set>", "body")
    changes: dict[str, Clause | None] = {}
    for element in _children(root):
        if _name(element) == "warning-registration":
            changes[""] = _clause(atlas, element)
        elif _name(element) != "filter":
            raise _refusal(element, "is not a filter")
        elif (name := element.get("id", "")[:100]) in changes:
            raise _refusal(element, "repeats the id of another")
        else:
            off = element.get("remove") in ("true", "1") or element.get("enabled") in ("false", "0")
            changes[name] = None if off else _clause(atlas, element)
    return changes


def _clause(atlas: Atlas, holder: Element) -> Clause:
    places, parameters = [], []
    for element in _leaves(holder):
        if _name(element) in NAMES:
            parameters.append((_name(element), text_of(element).strip()))
        else:
            places.append(_place(atlas, element))
    return read_clause(atlas, parameters, places)


def _leaves(holder: Element) -> Iterator[Element]:
    if (holder.text or "").strip():  # a place written as bare text must not become "everywhere"
        raise _refusal(holder, "holds text where elements are expected")
    for element in _children(holder):
        if _name(element) in _WRAPPERS:
            yield from _leaves(element)
        else:
            yield element


def _place(atlas: Atlas, shape: Element) -> Place:
    def length(name: str) -> float:
        return _measure(shape, name, _LENGTHS, "9001")

    def angle(name: str) -> float:
        return _measure(shape, name, _ANGLES, "9102")

    kind = _name(shape)
    if kind == "civicaddress":
        return atlas.civic({local_name(part): text_of(part).strip() for part in _children(shape)})
    if kind not in ("point", "polygon", "circle", "sphere", "ellipse", "arcband"):
        raise _refusal(shape, "is not a shape, an address or a filter parameter")
    positions = _positions(shape)
    if kind == "polygon":
        return Polygon(tuple(positions))
    if len(positions) != 1:
        raise _refusal(shape, "needs one <pos>")
    lat, lon = positions[0]
    if kind == "ellipse":
        return ellipse(lat, lon, length("semiMajorAxis"), length("semiMinorAxis"), angle("orientation"))
    if kind == "arcband":
        radii = length("innerRadius"), length("outerRadius")
        return arc_band(lat, lon, *radii, angle("startAngle"), angle("openingAngle"))
    return Point(lat, lon) if kind == "point" or not length("radius") else Circle(lat, lon, length("radius"))


def _positions(shape: Element) -> list[tuple[float, float]]:
    """Latitude first. EPSG 4979 adds an altitude, which is dropped, as is a polygon's hole."""
    system = shape.get("srsName", "4326")
    if not system.endswith(("4326", "4979")):
        raise _refusal(shape, "must use the coordinate system EPSG 4326")
    outline = next((child for child in _children(shape) if _name(child) == "exterior"), shape)
    positions: list[tuple[float, float]] = []
    for element in outline.iter("{*}pos", "{*}posList", "{*}coordinates"):
        numbers = _numbers(element)
        single = _name(element) == "pos" and len(numbers) == 3
        step = 3 if single or (system.endswith("4979") and len(numbers) != 2) else 2
        if len(numbers) % step:
            raise _refusal(element, "holds an incomplete position")
        positions += zip(numbers[::step], numbers[1::step], strict=True)
    if len(positions) > MAX_VERTICES:
        raise _refusal(shape, f"has more than {MAX_VERTICES} points")
    return positions


def _measure(shape: Element, name: str, units: dict[str, float], default: str) -> float:
    element = next((child for child in _children(shape) if _name(child) == name.lower()), None)
    if element is None or len(numbers := _numbers(element)) != 1:
        raise _refusal(shape, f"needs one number in <{name}>")
    if (unit := element.get("uom", default).rpartition(":")[2].lower()) not in units:
        raise _refusal(element, "has an unknown unit of measure")
    return numbers[0] * units[unit]


def _numbers(element: Element) -> list[float]:
    try:
        numbers = [float(word) for word in text_of(element).replace(",", " ").split()]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise _refusal(element, "holds something that is not a number")
    return numbers


def _children(element: Element) -> list[Element]:
    return [child for child in element.iterchildren("*") if _name(child) not in _IGNORED]


def _name(element: Element) -> str:
    return local_name(element).lower()


def _refusal(element: Element, problem: str) -> InputError:
    return InputError(f"line {element.sourceline}: <{local_name(element)}> {problem}", local_name(element))

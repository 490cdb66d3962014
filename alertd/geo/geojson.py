"""Reads an operator's own areas from GeoJSON (RFC 7946)."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from alertd.errors import InputError
from alertd.geo import labels, plane

_CODE_NAMES = ("code", "geocode", "value", "geoid", "ugc", "fips", "state_zone")
_NAME_NAMES = ("name", "areadesc", "name_en", "title", "label", "nom", "nombre", "nome", "naam")
_NOT_ASCII = re.compile(r"[^\x00-\x7f]+")
_DEGREES = re.compile(r"CRS:?84|\b(4326|4979|4258|4269|4283|7844|4617|4674|6668)\b", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class LocalArea:
    scheme: str
    value: str
    name: str
    wkb: bytes


def read_areas(
    data: bytes, *, scheme: str, code_property: str | None = None, name_property: str | None = None
) -> list[LocalArea]:
    """One area for each code. Features that share a code are parts of one area."""
    scheme = scheme.strip()
    if not scheme or not scheme.isprintable():
        raise InputError("the areas need a VALUENAME, as the geocodes of alerts spell it", "scheme")
    features = _features(_decoded(data))
    tables = [_properties(feature) for feature in features]
    code_key = _chosen(tables, code_property, "--code-property") or _guess_code(tables, scheme)
    name_key = _chosen(tables, name_property, "--name-property") or _guess_name(tables)
    shapes: dict[str, list[BaseGeometry]] = defaultdict(list)
    firsts: dict[str, tuple[str, str]] = {}
    for number, (feature, table) in enumerate(zip(features, tables, strict=True), 1):
        value = table.get(code_key)
        if not value:
            raise InputError(f"feature {number} has no {code_key!r} to be its code", "code_property")
        if len(labels.geocode_labels(scheme, value)) != 1 or not value.isprintable():
            raise InputError(f"feature {number}: {value[:40]!r} is not one {scheme} code", "code_property")
        try:
            shapes[value.upper()].append(_shape(feature.get("geometry")))
        except InputError as error:
            raise InputError(f"feature {number} ({value[:40]}): {error}", "geometry") from None
        firsts.setdefault(value.upper(), (value, table.get(name_key, value)))
    return [LocalArea(scheme, *firsts[key], plane.united(parts).wkb) for key, parts in shapes.items()]


def _decoded(data: bytes) -> str:
    if data.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        raise InputError("the file is compressed: unpack it, and convert a shapefile to GeoJSON", "file")
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding).lstrip("\ufeff").rstrip("\x1a\0 \t\r\n")
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"the file is not valid {encoding}: save it as UTF-8", "file") from None
        # Windows-1252 shows as a few accented letters among plain ones. Anything else would be a guess.
        text = data.decode("cp1252", errors="replace")
        if all(
            len(run) <= 2 and (run.isalpha() or run in "\u2013\u2019") for run in _NOT_ASCII.findall(text)
        ):
            return text
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8: save the file as UTF-8", "file") from None


def _features(text: str) -> list[dict[str, Any]]:
    """The features of a collection, of a list, or of documents that follow one another."""
    decoder, gap = json.JSONDecoder(strict=False), re.compile(r"[\s\x1e]*")
    items: list[Any] = []
    at = 0
    while (space := gap.match(text, at)) and space.end() < len(text):
        try:
            document, at = decoder.raw_decode(text, space.end())
        except json.JSONDecodeError as error:
            where = f"line {error.lineno}, column {error.colno}"
            raise InputError(f"the file is not JSON: {error.msg} at {where}", "file") from None
        except (RecursionError, ValueError):
            raise InputError("the file is not GeoJSON: too deep, or a number is too long", "file") from None
        if isinstance(document, dict):
            _check_crs(document.get("crs"))
            document = document.get("features", [document])
        items += document if isinstance(document, list) else [document]
    if not items:
        raise InputError("the file holds no features", "file")
    for number, item in enumerate(items, 1):
        if not isinstance(item, dict) or "geometry" not in item:
            raise InputError(f"item {number} is not a GeoJSON Feature, with geometry and properties", "file")
    return items


def _check_crs(crs: object) -> None:
    if crs and not _DEGREES.search(written := json.dumps(crs)):
        raise InputError(f"convert the file to WGS 84 (EPSG:4326); its crs is {written[:100]}", "crs")


def _properties(feature: Mapping[str, Any]) -> dict[str, str]:
    given = feature.get("properties")
    table = {}
    for key, value in {"id": feature.get("id"), **(given if isinstance(given, dict) else {})}.items():
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if isinstance(value, str | int | float) and (text := " ".join(str(value).split())):
            table[key.strip().lower()] = text.encode(errors="replace").decode()
    return table


def _keys(tables: Sequence[Mapping[str, str]]) -> list[str]:
    return list(dict.fromkeys(key for table in tables for key in table))


def _chosen(tables: Sequence[Mapping[str, str]], wanted: str | None, option: str) -> str | None:
    if wanted is None:
        return None
    key = wanted.strip().lower()
    if key not in _keys(tables):
        message = f"no feature has the property {wanted!r}; {option} may be one of: {_listed(tables)}"
        raise InputError(message, option.strip("-").replace("-", "_"))
    return key


def _listed(tables: Sequence[Mapping[str, str]]) -> str:
    return ", ".join(_keys(tables)[:30]) or "(the features have no properties)"


def _guess_code(tables: Sequence[Mapping[str, str]], scheme: str) -> str:
    keys = _keys(tables)
    for name in (scheme.lower(), *_CODE_NAMES):
        if name in keys:
            return name
    # A bare "id" is often a row number, so it is taken only when nothing else looks like a code.
    likely = [key for key in keys if re.search(r"code|_id$|^id_|_cd$", key)]
    if not likely and "id" in keys:
        return "id"
    if len(likely) == 1:
        return likely[0]
    if len(keys) == 1:
        return keys[0]
    message = f"say with --code-property which property holds the code: {_listed(tables)}"
    raise InputError(message, "code_property")


def _guess_name(tables: Sequence[Mapping[str, str]]) -> str:
    keys = _keys(tables)
    likely = [name for name in _NAME_NAMES if name in keys] + [key for key in keys if "name" in key]
    return likely[0] if likely else ""


def _shape(geometry: Any) -> BaseGeometry:
    try:
        shape = plane.united(_polygon(rings) for rings in _polygons(geometry) if rings)
    except InputError:
        raise
    except (TypeError, ValueError, LookupError, OverflowError, RecursionError):
        raise InputError("its coordinates are not rings of [longitude, latitude]") from None
    if shape.area <= shape.length * 1e-6:  # empty, or only a line
        raise InputError("it encloses nothing")
    return shape


def _polygons(geometry: Any) -> Iterator[Any]:
    if not isinstance(geometry, dict):
        raise InputError("it has no geometry")
    kind = str(geometry.get("type")).strip()
    if kind.lower() == "polygon":
        yield geometry["coordinates"]
    elif kind.lower() == "multipolygon":
        yield from geometry["coordinates"]
    elif kind.lower() == "geometrycollection":
        for member in geometry["geometries"]:
            if not str(member["type"]).endswith(("Point", "LineString")):
                yield from _polygons(member)
    else:
        raise InputError(f"it is a {kind[:40]}, and an area must be a Polygon or MultiPolygon")


def _polygon(rings: Sequence[Any]) -> BaseGeometry:
    shell, *holes = map(_ring, rings)
    return shell.difference(shapely.union_all(holes)) if holes else shell


def _ring(positions: Sequence[Any]) -> BaseGeometry:
    ring = np.array(
        [(position[1], position[0]) for position in positions if not isinstance(position, str)], dtype=float
    )
    if len(ring) < max(3, len(positions)):
        raise InputError("a ring needs at least three positions of [longitude, latitude]")
    wrong = ring[~(np.abs(ring) <= (90, 360)).all(axis=1)]
    if len(wrong):
        lat, lon = wrong[0]
        raise InputError(f"[{lon:g}, {lat:g}] is not [longitude, latitude] in WGS 84 degrees")
    return plane.ring_shape(ring.tolist())

"""Places and limits as an operator types them, and as listings show them."""

import re
from collections.abc import Iterable

from alertd.broker.conditions import event_terms
from alertd.errors import InputError
from alertd.geo.atlas import Atlas
from alertd.geo.places import Code, Place, Point, Zip, dump_place
from alertd.store.areas import load_areas
from alertd.store.connection import Store

_BETWEEN = re.compile(r"[,;+|\n]")
_WHOLE = re.compile(r"'?([0-9]+)(?:\.0+)?")  # as a spreadsheet or pandas leaves a code it took for a number
_DEGREES = re.compile(r"([+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:E[+-]?[0-9]+)?) ?°? ?([NSEW]?)")


async def open_atlas(store: Store) -> Atlas:
    return Atlas(await load_areas(store))


def read_codes(atlas: Atlas, text: str, *, restore_zeros: bool = False) -> list[Place]:
    """One code or several. A local code may itself hold a space or a separator."""
    if ":" in text:
        try:
            return [atlas.code(text.strip())]
        except InputError:
            pass
    words = [word for part in _BETWEEN.split(text) for word in ([part] if ":" in part else part.split())]
    if not words:
        raise InputError("area: no code is given", "area")
    return [atlas.code(_digits(word.strip()), restore_zeros=restore_zeros) for word in words]


def read_zips(atlas: Atlas, text: str, *, restore_zeros: bool = False) -> list[Place]:
    words = [_digits(word) for word in _BETWEEN.sub(" ", text).split()]
    if not words:
        raise InputError("zip: no code is given", "zip")
    if restore_zeros:
        lost = {3: 5, 4: 5, 7: 9, 8: 9}
        words = [word.zfill(lost.get(len(word), 0)) if word.isdigit() else word for word in words]
    return [atlas.zip(word[:5] if re.fullmatch("[0-9]{5}-?[0-9]{4}", word) else word) for word in words]


def _digits(word: str) -> str:
    return found[1] if (found := _WHOLE.fullmatch(word)) else word


def read_point(lat: str, lon: str) -> Point:
    return Point(_degrees("lat", lat, 90, "NS"), _degrees("lon", lon, 180, "EW"))


def _degrees(field: str, text: str, most: int, sides: str) -> float:
    if not text:
        raise InputError(f"{field}: is missing, and a point needs both lat and lon", field)
    found = _DEGREES.fullmatch(text.strip().upper().replace("\N{MINUS SIGN}", "-").removeprefix("'"))
    if not found or (found[2] and (found[2] not in sides or found[1][0] in "+-")):
        raise InputError(f"{field}: {text[:60]} is not a number of degrees", field)
    value = float(found[1].replace(",", ".")) * (-1 if found[2] == sides[1] else 1)
    if abs(value) > most:
        raise InputError(f"{field}: {text[:60]} is not between -{most} and {most}", field)
    return value


async def area_limit(store: Store, texts: list[str] | None) -> tuple[str, ...]:
    if not texts:
        return ()
    atlas = await open_atlas(store)
    return tuple(dict.fromkeys(dump_place(code) for text in texts for code in read_codes(atlas, text)))


def event_limit(texts: Iterable[str] | None) -> tuple[str, ...]:
    return tuple(dict.fromkeys(term for text in texts or () for term in event_terms(text)))


def label(place: Place) -> str:
    if isinstance(place, Point):
        return f"{place.lat} {place.lon}"
    return str(place) if isinstance(place, Code | Zip) else dump_place(place)

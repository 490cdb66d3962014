"""What a subscriber asks for, read from parameters. A SIP URI, a query and a body share the names."""

import difflib
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from alertd.broker.conditions import (
    DRILLS,
    SCALES,
    Conditions,
    choose,
    conditions,
    event_terms,
    service_categories,
)
from alertd.cap.model import CATEGORIES
from alertd.errors import InputError
from alertd.geo.atlas import Atlas
from alertd.geo.places import Circle, Place, Point, dump_place, load_place

MAX_PLACES = 500
MAX_EVENTS = 200
MAX_LANGUAGES = 8
NAMES = ("area", "zip", "lat", "lon", "radius", "event", "category", "service", *SCALES, "status", "lang")
_LANGUAGE = re.compile(r"[a-z]{2,3}(-[a-z0-9]{1,8}){0,3}")


class Clause(NamedTuple):
    """Any of its places, and all of its conditions."""

    places: tuple[Place, ...]
    conditions: Conditions
    languages: tuple[str, ...]

    def __and__(self, other: "Clause") -> "Clause":
        """As if both had been written together."""
        mine, theirs = self.conditions, other.conditions
        both = conditions(
            mine.events | theirs.events,
            mine.categories | theirs.categories,
            tuple(map(max, mine.least, theirs.least)),
            mine.statuses | theirs.statuses,
        )
        return Clause(_distinct(self.places + other.places), both, self.languages + other.languages)


EVERYTHING = Clause((), conditions(frozenset(), frozenset(), (0, 0, 0), frozenset()), ())


@dataclass(frozen=True, slots=True)
class Filter:
    """The URI's clause, which holds together with any one of the body's (RFC 4660 section 3.3)."""

    uri: Clause = EVERYTHING
    body: tuple[tuple[str, Clause], ...] = ()  # by filter id

    @property
    def clauses(self) -> Sequence[Clause]:
        return [self.uri & clause for _, clause in self.body] or [self.uri]

    def amended(self, uri: Clause | None, changes: Mapping[str, Clause | None]) -> "Filter":
        """After a refresh. What it leaves out is kept."""
        body = tuple((name, clause) for name, clause in {**dict(self.body), **changes}.items() if clause)
        if len(body) > MAX_PLACES or sum(len(clause.places) for _, clause in body) > MAX_PLACES:
            raise InputError(f"a filter may hold at most {MAX_PLACES} places", "area")
        return Filter(uri or self.uri, body)


def read_clause(atlas: Atlas, parameters: Iterable[tuple[str, str]], places: Sequence[Place] = ()) -> Clause:
    given: dict[str, list[str]] = {}
    for name, value in parameters:
        if name not in NAMES:
            close = difflib.get_close_matches(name, NAMES, 1)
            hint = f"did you mean {close[0]}?" if close else f"use {', '.join(NAMES)}"
            raise InputError(f"{name[:60]} is not a filter parameter ({hint})", name[:60])
        if not value.strip(" +,"):
            raise InputError(f"{name}: a value is required", name)
        given.setdefault(name, []).append(value)

    def items(name: str) -> list[str]:
        found = [item for value in given.get(name, ()) for item in _split(value)]
        if len(found) > MAX_PLACES:
            raise InputError(f"{name}: at most {MAX_PLACES} values are allowed", name)
        return found

    try:
        named = [*map(atlas.code, items("area")), *map(atlas.zip, items("zip"))]
    except InputError as error:
        raise InputError(str(error), error.field or "area") from None
    everywhere = _distinct((*places, *named, *_points(given)))
    events = frozenset(term for value in given.get("event", ()) for term in event_terms(value))
    if len(everywhere) > MAX_PLACES or len(events) > MAX_EVENTS:
        raise InputError(f"a filter may hold at most {MAX_PLACES} places and {MAX_EVENTS} events", "area")
    categories = {choose("category", item, CATEGORIES) for item in items("category")}
    categories.update(category for item in items("service") for category in service_categories(item))
    least = tuple(
        min((scale.index(choose(name, item, scale)) for item in items(name)), default=0)
        for name, scale in SCALES.items()
    )
    statuses = {choose("status", item, ("Actual", *DRILLS)) for item in items("status")} - {"Actual"}
    return Clause(
        everywhere,
        conditions(events, frozenset(categories), least, frozenset(statuses)),
        tuple(map(_language, items("lang")))[:MAX_LANGUAGES],
    )


def _split(value: str) -> list[str]:
    """Only a VALUENAME:VALUE code may hold a space."""
    return [item.strip() for item in re.split(r"[+,]" if ":" in value else r"[+,\s]", value) if item.strip()]


def _distinct(places: Iterable[Place]) -> tuple[Place, ...]:
    return tuple(dict.fromkeys(places))


def _points(given: Mapping[str, list[str]]) -> list[Place]:
    """Repeats pair up in order. One radius serves every point."""
    lats, lons, radii = (
        [_number(name, item) for value in given.get(name, ()) for item in value.split("+") if item.strip()]
        for name in ("lat", "lon", "radius")
    )
    if len(lats) != len(lons):
        missing = "lon" if len(lons) < len(lats) else "lat"
        raise InputError(f"{missing}: each point needs both lat and lon", missing)
    if radii and (not lats or len(radii) not in (1, len(lats))):
        raise InputError("radius: give one for all points, or one for each, with lat and lon", "radius")
    radii = radii if len(radii) > 1 else (radii or [0]) * len(lats)
    return [
        Circle(lat, lon, radius) if radius else Point(lat, lon)
        for lat, lon, radius in zip(lats, lons, radii, strict=True)
    ]


def _number(name: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name}: {text[:60]} is not a number", name)
    return number


def _language(text: str) -> str:
    if not _LANGUAGE.fullmatch(tag := text.lower().replace("_", "-")):
        raise InputError(f"lang: {text[:60]} is not a language tag such as es or fr-CA", "lang")
    return tag


# The stored form. It needs no atlas, so a subscription outlives a change of boundaries.


def dump_filter(value: Filter) -> str:
    rows = [_row(value.uri), *([name, _row(clause)] for name, clause in value.body)]
    return json.dumps(rows, separators=(",", ":"))


@lru_cache(maxsize=8192)
def load_filter(text: str) -> Filter:
    uri, *body = json.loads(text)
    return Filter(_clause(*uri), tuple((name, _clause(*row)) for name, row in body))


def _row(clause: Clause) -> list[object]:
    wanted = clause.conditions
    least = wanted.least if any(wanted.least) else ()
    sets = (sorted(wanted.events), sorted(wanted.categories), sorted(wanted.statuses))
    row: list[object] = [[dump_place(place) for place in clause.places], clause.languages, *sets, least]
    while row and not row[-1]:
        row.pop()
    return row


def _clause(
    places: Sequence[str] = (),
    languages: Sequence[str] = (),
    events: Sequence[str] = (),
    categories: Sequence[str] = (),
    statuses: Sequence[str] = (),
    least: Sequence[int] = (0, 0, 0),
) -> Clause:
    wanted = conditions(frozenset(events), frozenset(categories), tuple(least), frozenset(statuses))
    return Clause(tuple(map(load_place, places)), wanted, tuple(languages))

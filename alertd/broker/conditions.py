"""The half of a filter that is not about place: which events, how grave, and which drills."""

import difflib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

from alertd.cap.events import EVENTS, KNOWN_NAMES, categories, event_code, event_codes, normalise
from alertd.cap.model import CATEGORIES, CERTAINTIES, SEVERITIES, URGENCIES, Info
from alertd.errors import InputError

SCALES = {"severity": SEVERITIES, "urgency": URGENCIES, "certainty": CERTAINTIES}
DRILLS = ("Test", "Exercise", "System")
_SERVICE = re.compile(r"(?:urn:service:)?warning(?:[.:](\w+))?", re.I)


class Traits(NamedTuple):
    """What conditions look at in one info block."""

    codes: frozenset[str]
    name: str
    categories: frozenset[str]
    levels: tuple[int, ...]  # on each of SCALES

    @classmethod
    def of(cls, info: Info) -> Self:
        levels = tuple(scale.index(getattr(info, name)) for name, scale in SCALES.items())
        return cls(event_codes(info), normalise(info.event), categories(info), levels)


@dataclass(frozen=True, slots=True, eq=False)
class Conditions:
    """Made by `conditions`, so that equal ones are one object and an alert judges each once."""

    events: frozenset[str]  # from `event_terms`
    categories: frozenset[str]
    least: tuple[int, ...]
    statuses: frozenset[str]  # besides Actual

    def admit(self, status: str, traits: Traits) -> bool:
        return (
            (status == "Actual" or status in self.statuses)
            and (not self.events or any(names_event(term, traits) for term in self.events))
            and (not self.categories or not self.categories.isdisjoint(traits.categories))
            and all(level >= least for level, least in zip(traits.levels, self.least, strict=True))
        )


conditions = lru_cache(maxsize=4096)(Conditions)


def names_event(term: str, traits: Traits) -> bool:
    if term.isupper() or term.isdigit():
        return term in traits.codes or term == traits.name
    if term in KNOWN_NAMES:  # whole, or "storm warning" would bring every winter storm
        return term == traits.name or event_code(term) in traits.codes
    names = (traits.name, *(normalise(EVENTS[code].name) for code in traits.codes if code in EVENTS))
    return any(f" {term} " in f" {name} " for name in names)


def event_terms(text: str) -> list[str]:
    """The events in a list joined by + or commas: SAME codes in upper case, names in lower.

    A word that no known event has is refused, since it is far more often a slip than a rare event.
    `name:` and `same:` say that it is meant.
    """
    terms = []
    for group in filter(str.strip, text.split(",")):
        words = normalise(group)
        if " " in words and _is_known(words):  # a form encoder writes a space as +
            terms.append(words)
            continue
        for item in filter(str.strip, group.split("+")):
            codes = item.upper().split()
            terms += codes if all(code in EVENTS for code in codes) else [_event_term(item.strip())]
    if not terms:
        raise InputError("event: no event is named", "event")
    return terms


def _event_term(text: str) -> str:
    kind, _, rest = text.partition(":")
    if kind.lower() == "same" and re.fullmatch("[A-Za-z]{3}", rest):
        return rest.upper()
    if kind.lower() == "name" and normalise(rest):
        return normalise(rest)
    if _is_known(words := normalise(text)):
        return words
    if code := event_code(text):
        return code
    known = {*KNOWN_NAMES, *(word for name in KNOWN_NAMES for word in name.split()), *map(str.lower, EVENTS)}
    close = difflib.get_close_matches(words[:60], sorted(known), 1, 0.7)
    hint = f"did you mean {close[0]}?" if close else "for a rare one, write same:CODE or name:TEXT"
    raise InputError(f"event: {text[:60]} is not a known event ({hint})", "event")


def _is_known(words: str) -> bool:
    return bool(words) and any(f" {words} " in f" {name} " for name in KNOWN_NAMES)


def service_categories(text: str) -> Sequence[str]:
    """The categories of a service URN. The draft writes both `warning.met` and `warning:met`."""
    if not (found := _SERVICE.fullmatch(text.strip())):
        raise InputError(f"service: {text[:60]} is not a urn:service:warning URN", "service")
    return [choose("service", found[1], CATEGORIES)] if found[1] else CATEGORIES


def choose(field: str, text: str, choices: Iterable[str]) -> str:
    for choice in choices:
        if choice.casefold() == text.strip().casefold():
            return choice
    raise InputError(f"{field}: {text[:60]} is not one of {', '.join(choices)}", field)

"""The friendly JSON form of an alert: its keys, and the spellings that each accepts."""

import re
from collections.abc import Callable
from datetime import datetime
from difflib import get_close_matches
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationError
from pydantic.alias_generators import to_camel

from alertd.cap import model
from alertd.cap.model import Circle, Pair
from alertd.cap.shapes import Ring, make_polygon, parse_circle, parse_points
from alertd.cap.times import parse_time
from alertd.cap.values import (
    clean,
    ignore,
    one_line,
    parse_choice,
    parse_language,
    parse_uri,
    shown,
    split_words,
)
from alertd.errors import InputError

MAX_MINUTES = 366 * 24 * 60
MAX_TRANSLATIONS = 32

_UGC = re.compile(r"[A-Z]{2}[CZ]([0-9]{3}|ALL)")


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("must be a string")
    return clean(value)


def _listed(value: object) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _name(value: object) -> str:
    text = _text(value)
    if not text or re.search(r"[\s,<&]", text):
        raise ValueError("must not be empty, or contain spaces, commas, < or &")  # CAP 1.2 section 3.2.1
    return text


def _time(value: object) -> datetime:
    return parse_time(value.isoformat() if isinstance(value, datetime) else _text(value), ignore, zone=None)


def _minutes(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _choice(choices: tuple[str, ...]) -> Callable[[object], str]:
    return lambda value: parse_choice(_text(value), choices, ignore)


def _choices(choices: tuple[str, ...]) -> Callable[[object], tuple[str, ...]]:
    return lambda value: tuple(dict.fromkeys(map(_choice(choices), _listed(value))))


def _words(value: object) -> tuple[str, ...]:
    if isinstance(value, str):
        return split_words(clean(value))
    return tuple(filter(None, (one_line(_text(word).replace('"', "")) for word in _listed(value))))


def _geocodes(value: object) -> tuple[Pair, ...]:
    codes: list[str] = []
    for item in _listed(value):
        # A JSON number has lost its leading zeros. Padded, FIPS and SAME come to the same thing.
        text = f"{item:06}" if isinstance(item, int) and item >= 1000 else _text(item)
        codes += [text] if ":" in text else re.findall(r"[^\s,;+]+", text)
    return tuple(dict.fromkeys(map(_geocode, codes)))


def _geocode(code: str) -> Pair:
    if re.fullmatch(r"[0-9]{5,6}", code):
        return "SAME", code.zfill(6)
    if _UGC.fullmatch(code.upper()):
        return "UGC", code.upper()
    name, _, value = (part.strip() for part in code.rpartition(":"))  # CAP-CP's names hold colons
    if not name or not value:
        raise ValueError(f"{shown(code)} is not SAME (036061), FIPS (36061), UGC (NYC061) or VALUENAME:VALUE")
    if name.upper() in ("SAME", "FIPS", "FIPS6", "UGC") and (
        value.isdigit() or _UGC.fullmatch(value.upper())
    ):
        return _geocode(value)
    return name, value


def _is_numbers(value: object) -> bool:
    return isinstance(value, list | tuple) and bool(value) and all(type(x) in (int, float) for x in value)


def _polygons(value: object) -> tuple[Ring, ...]:
    items = _listed(value)
    return tuple(map(_polygon, [items] if items and _is_numbers(items[0]) else items))


def _polygon(value: object) -> Ring:
    if not isinstance(value, str):
        if not all(_is_numbers(point) and len(point) == 2 for point in _listed(value)):
            raise ValueError("must be 'lat,lon lat,lon ...' or a list of [lat, lon]")
        value = " ".join(f"{lat},{lon}" for lat, lon in _listed(value))
    points = parse_points(value, ignore)
    ring = make_polygon(points, ignore)
    if isinstance(ring, Circle) or len(set(points)) < 3:
        raise ValueError("needs at least three different points")
    return ring


def _circles(value: object) -> tuple[Circle, ...]:
    return tuple(map(_circle, [value] if _is_numbers(value) else _listed(value)))


def _circle(value: object) -> Circle:
    if isinstance(value, dict) and value.keys() == {"lat", "lon", "radius"}:
        value = [value["lat"], value["lon"], value["radius"]]
    if _is_numbers(value) and len(_listed(value)) == 3:
        value = "{},{} {}".format(*_listed(value))
    if not isinstance(value, str):
        raise ValueError("must be 'lat,lon radius' or an object with lat, lon and radius (km)")
    return parse_circle(value, ignore)


def _pairs(value: object) -> tuple[Pair, ...]:
    if isinstance(value, dict) and value.keys() != {"valueName", "value"}:
        pairs = [(name, each) for name, values in value.items() for each in _listed(values)]
    elif all(isinstance(item, dict) and item.keys() == {"valueName", "value"} for item in _listed(value)):
        pairs = [(item["valueName"], item["value"]) for item in _listed(value)]
    else:
        raise ValueError("must be an object of names and values, or a list of {valueName, value}")
    if not all(_text(name) for name, _ in pairs):
        raise ValueError("a name is empty")
    return tuple((_text(name), _text(str(v) if type(v) in (int, float) else v)) for name, v in pairs)


def _by_language(value: object) -> object:
    if isinstance(value, dict) and all(isinstance(texts, dict) for texts in value.values()):
        return [{**texts, "language": language} for language, texts in value.items()]
    return _listed(value)


Text = Annotated[str, PlainValidator(_text)]
Name = Annotated[str, PlainValidator(_name)]
Time = Annotated[datetime, PlainValidator(_time)]
Language = Annotated[str, PlainValidator(lambda value: parse_language(_text(value), ignore))]
Words = Annotated[tuple[str, ...], PlainValidator(_words)]
Pairs = Annotated[tuple[Pair, ...], PlainValidator(_pairs)]
Geocodes = Annotated[tuple[Pair, ...], PlainValidator(_geocodes)]


class _Form(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, alias_generator=to_camel)


class _Texts(_Form):
    event: Text | None = None
    headline: Text | None = None
    description: Text | None = None
    instruction: Text | None = None
    area_desc: Text | None = None


class Translation(_Texts):
    language: Language


class CancelForm(_Form):
    identifier: Name | None = None
    note: Text | None = None


class AlertForm(_Texts):
    """Every key is optional here, since an update names only what changes. Null means absent."""

    identifier: Name | None = None
    sender: Name | None = None
    sent: Time | None = None
    status: Annotated[str, PlainValidator(_choice(model.STATUSES))] | None = None
    scope: Annotated[str, PlainValidator(_choice(model.SCOPES))] | None = None
    restriction: Text | None = None
    addresses: Words | None = None
    note: Text | None = None
    incidents: Words | None = None
    code: Words | None = None

    language: Language | None = None
    category: Annotated[tuple[str, ...], PlainValidator(_choices(model.CATEGORIES))] | None = None
    response_type: Annotated[tuple[str, ...], PlainValidator(_choices(model.RESPONSE_TYPES))] | None = None
    urgency: Annotated[str, PlainValidator(_choice(model.URGENCIES))] | None = None
    severity: Annotated[str, PlainValidator(_choice(model.SEVERITIES))] | None = None
    certainty: Annotated[str, PlainValidator(_choice(model.CERTAINTIES))] | None = None
    effective: Time | None = None
    onset: Time | None = None
    expires: Time | None = None
    minutes: Annotated[float, Field(gt=0, le=MAX_MINUTES), BeforeValidator(_minutes)] | None = None
    sender_name: Text | None = None
    web: Annotated[str, PlainValidator(lambda value: parse_uri(_text(value), ignore))] | None = None
    contact: Text | None = None
    parameters: Pairs | None = None

    area: Geocodes | None = None
    areas: Geocodes | None = None
    polygon: Annotated[tuple[Ring, ...], PlainValidator(_polygons)] | None = None
    circle: Annotated[tuple[Circle, ...], PlainValidator(_circles)] | None = None

    translations: (
        Annotated[list[Translation], Field(max_length=MAX_TRANSLATIONS), BeforeValidator(_by_language)] | None
    ) = None


F = TypeVar("F", bound=_Form)


def validate(form: type[F], data: object) -> F:
    """The form filled in from parsed JSON. Raises InputError naming the first key at fault."""
    try:
        return form.model_validate(data)
    except ValidationError as invalid:
        error = invalid.errors()[0]
    if not error["loc"]:
        raise InputError("the body must be a JSON object", "body")
    key = ".".join(map(str, error["loc"]))
    if error["type"] == "extra_forbidden":
        known = [field.alias or name for name, field in form.model_fields.items()]
        hint = "".join(f"; did you mean {close}?" for close in get_close_matches(key[:60], known, n=1))
        raise InputError(f"unknown key {shown(key)}{hint}", key)
    raise InputError(f"{key}: {error['msg'].removeprefix('Value error, ')}", key)

"""Writes an alert as compact, valid CAP 1.2 in UTF-8."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime

from alertd.cap.layout import CAP_1_2
from alertd.cap.model import Alert, Area, Info, Pair, Resource
from alertd.cap.references import references_text
from alertd.cap.shapes import circle_text, polygon_text
from alertd.cap.times import cap_time
from alertd.cap.values import Warn, clean, decimal, ignore, join_words, parse_language, parse_uri

__all__ = ["cap_time", "write"]


def write(alert: Alert) -> bytes:
    """Characters that XML cannot hold are left out, as is a link that is not a URI."""
    parts = [
        f'<?xml version="1.0" encoding="UTF-8"?><alert xmlns="{CAP_1_2}">',
        _leaf("identifier", alert.identifier),
        _leaf("sender", alert.sender),
        _time("sent", alert.sent),
        _leaf("status", alert.status),
        _leaf("msgType", alert.msg_type),
        _optional("source", alert.source),
        _leaf("scope", alert.scope),
        _optional("restriction", alert.restriction),
        _optional("addresses", join_words(alert.addresses)),
        _each("code", alert.codes),
        _optional("note", alert.note),
        _optional("references", references_text(alert.references)),
        _optional("incidents", join_words(alert.incidents)),
        *map(_info, alert.infos),
        "</alert>",
    ]
    return "".join(parts).encode()


def _info(info: Info) -> str:
    return _block(
        "info",
        _checked("language", info.language, parse_language),
        _each("category", info.categories or ["Other"]),
        _leaf("event", info.event),
        _each("responseType", info.response_types),
        _leaf("urgency", info.urgency),
        _leaf("severity", info.severity),
        _leaf("certainty", info.certainty),
        _optional("audience", info.audience),
        _pairs("eventCode", info.event_codes),
        _time("effective", info.effective),
        _time("onset", info.onset),
        _time("expires", info.expires),
        _optional("senderName", info.sender_name),
        _optional("headline", info.headline),
        _optional("description", info.description),
        _optional("instruction", info.instruction),
        _checked("web", info.web, parse_uri),
        _optional("contact", info.contact),
        _pairs("parameter", info.parameters),
        *map(_resource, info.resources),
        *map(_area, info.areas),
    )


def _resource(resource: Resource) -> str:
    return _block(
        "resource",
        _leaf("resourceDesc", resource.resource_desc),
        _leaf("mimeType", resource.mime_type),
        _number("size", resource.size),
        _checked("uri", resource.uri, parse_uri),
        _optional("derefUri", resource.deref_uri),
        _optional("digest", resource.digest),
    )


def _area(area: Area) -> str:
    return _block(
        "area",
        _leaf("areaDesc", area.area_desc),
        _each("polygon", map(polygon_text, area.polygons)),
        _each("circle", map(circle_text, area.circles)),
        _pairs("geocode", area.geocodes),
        _number("altitude", area.altitude),
        _number("ceiling", area.ceiling),
    )


def _block(name: str, *children: str) -> str:
    return f"<{name}>{''.join(children)}</{name}>"


def _leaf(name: str, text: str) -> str:
    return _block(name, clean(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;"))


def _optional(name: str, text: str | None) -> str:
    return _leaf(name, text) if text else ""


def _each(name: str, texts: Iterable[str]) -> str:
    return "".join(_leaf(name, text) for text in texts)


def _pairs(name: str, pairs: Iterable[Pair]) -> str:
    return "".join(_block(name, _leaf("valueName", key), _leaf("value", value)) for key, value in pairs)


def _time(name: str, moment: datetime | None) -> str:
    return _leaf(name, cap_time(moment)) if moment else ""


def _number(name: str, number: float | None) -> str:
    return "" if number is None else _leaf(name, decimal(round(number, 6)))


def _checked(name: str, text: str | None, parser: Callable[[str, Warn], str]) -> str:
    with suppress(ValueError):
        return _optional(name, parser(clean(text or ""), ignore))
    return ""

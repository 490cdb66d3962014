"""An alert as JSON under CAP's own names. Lists are always present; absent values are left out."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from alertd.cap.model import Alert, Area, Info, Pair, Resource
from alertd.cap.shapes import circle_text, polygon_text
from alertd.cap.times import cap_time

Json = dict[str, Any]


def to_json(alert: Alert) -> Json:
    return _object(
        identifier=alert.identifier,
        sender=alert.sender,
        sent=alert.sent,
        status=alert.status,
        msgType=alert.msg_type,
        source=alert.source,
        scope=alert.scope,
        restriction=alert.restriction,
        addresses=list(alert.addresses),
        code=list(alert.codes),
        note=alert.note,
        references=[
            _object(sender=each.sender, identifier=each.identifier, sent=each.sent)
            for each in alert.references
        ],
        incidents=list(alert.incidents),
        info=[_info(info) for info in alert.infos],
    )


def _info(info: Info) -> Json:
    return _object(
        language=info.language,
        category=list(info.categories),
        event=info.event,
        responseType=list(info.response_types),
        urgency=info.urgency,
        severity=info.severity,
        certainty=info.certainty,
        audience=info.audience,
        eventCode=_pairs(info.event_codes),
        effective=info.effective,
        onset=info.onset,
        expires=info.expires,
        senderName=info.sender_name,
        headline=info.headline,
        description=info.description,
        instruction=info.instruction,
        web=info.web,
        contact=info.contact,
        parameter=_pairs(info.parameters),
        resource=[_resource(resource) for resource in info.resources],
        area=[_area(area) for area in info.areas],
    )


def _resource(resource: Resource) -> Json:
    """Without <derefUri>, which can be megabytes of audio."""
    return _object(
        resourceDesc=resource.resource_desc,
        mimeType=resource.mime_type,
        size=resource.size,
        uri=resource.uri,
        digest=resource.digest,
    )


def _area(area: Area) -> Json:
    return _object(
        areaDesc=area.area_desc,
        polygon=[polygon_text(ring) for ring in area.polygons],
        circle=[circle_text(circle) for circle in area.circles],
        geocode=_pairs(area.geocodes),
        altitude=area.altitude,
        ceiling=area.ceiling,
    )


def _pairs(pairs: Iterable[Pair]) -> list[Json]:
    return [{"valueName": name, "value": value} for name, value in pairs]


def _object(**members: object) -> Json:
    return {
        name: cap_time(value) if isinstance(value, datetime) else value
        for name, value in members.items()
        if value is not None
    }

"""An alert as the API's JSON."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime

from alertd.broker.broker import Broker
from alertd.broker.content import Content
from alertd.cap.jsonform import Json, to_json
from alertd.cap.model import Info
from alertd.cap.text import choose_info
from alertd.cap.times import cap_time
from alertd.store.alerts import Record
from alertd.store.grants import Grant
from alertd.web.access import may_see


def moment(seconds: float) -> str:
    return cap_time(datetime.fromtimestamp(int(seconds), UTC))


def heading(broker: Broker, record: Record) -> Json:
    return {
        "id": record.id,
        "identifier": record.identifier,
        "sender": record.sender,
        "sent": moment(record.sent),
        "status": record.status,
        "msgType": record.msg_type,
        "scope": record.scope,
        "state": broker.board.lifecycle.state(record, time.time()),
        "expires": moment(record.expires),
        "url": f"{broker.site.url}/v1/alerts/{record.id}.xml",
        "signature": {"state": record.signature, "detail": record.signature_detail},
    }


def gist(infos: Sequence[Info], languages: Sequence[str] = ()) -> Json:
    if not (info := choose_info(infos, languages)):
        return {}
    words = {
        "language": info.language,
        "event": info.event,
        "headline": info.headline,
        "instruction": info.instruction,
        "severity": info.severity,
        "urgency": info.urgency,
        "certainty": info.certainty,
        "areaDesc": "; ".join(dict.fromkeys(area.area_desc for area in info.areas)),
    }
    return {name: value for name, value in words.items() if value}


def whole(broker: Broker, record: Record, content: Content, grant: Grant | None) -> Json:
    lifecycle = broker.board.lifecycle
    thread = {
        "supersedes": [each.id for each in lifecycle.ancestors(record) if may_see(grant, each)],
        "supersededBy": [each.id for each in lifecycle.descendants(record) if may_see(grant, each)],
    }
    return heading(broker, record) | gist(content.alert.infos) | to_json(content.alert) | thread

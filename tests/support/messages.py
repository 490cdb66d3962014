"""CAP messages dated from the clock, each with an identifier of its own."""

import secrets
import time
from dataclasses import dataclass
from datetime import UTC, datetime

from alertd.cap.identity import alert_id
from alertd.cap.model import Reference
from alertd.cap.times import cap_time
from tests.support.alerts import CAP, pair

SENDER = "eoc@example.org"


def at(seconds):
    """The CAP time that many seconds from now."""
    return cap_time(datetime.fromtimestamp(int(time.time() + seconds), UTC))


def info(area="036061", *, event="Tornado Warning", code="TOR", severity="Extreme", life=3600, **more):
    """`area` is a SAME code, the XML of places, or None. `life` is in seconds, or None for no expiry."""
    places = area if not area or area.startswith("<") else pair("geocode", "SAME", area)
    return (
        f"<info><category>Met</category><event>{event}</event><urgency>Immediate</urgency>"
        f"<severity>{severity}</severity><certainty>Observed</certainty>"
        + (pair("eventCode", "SAME", code) if code else "")
        + (f"<onset>{more['onset']}</onset>" if "onset" in more else "")
        + (f"<expires>{at(life)}</expires>" if life is not None else "")
        + f"<instruction>{more.get('instruction', 'Take cover now.')}</instruction>{more.get('extra', '')}"
        + (f"<area><areaDesc>The area</areaDesc>{places}</area>" if places else "")
        + "</info>"
    )


@dataclass(frozen=True)
class Cap:
    identifier: str
    sender: str
    sent: str
    xml: bytes

    @property
    def id(self):
        return alert_id(Reference(self.sender, self.identifier, datetime.fromisoformat(self.sent)))


def message(*infos, kind="Alert", after=(), status="Actual", scope="Public", age=0, **header):
    """`after` are the messages that it references. An Alert with no infos gets the usual one."""
    identifier, sender = header.get("identifier", secrets.token_hex(6)), header.get("sender", SENDER)
    sent = at(-age)
    header["references"] = " ".join(f"{each.sender},{each.identifier},{each.sent}" for each in after)
    optional = ("restriction", "addresses", "note", "references")
    xml = (
        f'<alert xmlns="{CAP}"><identifier>{identifier}</identifier><sender>{sender}</sender>'
        f"<sent>{sent}</sent><status>{status}</status><msgType>{kind}</msgType><scope>{scope}</scope>"
        + "".join(f"<{name}>{header[name]}</{name}>" for name in optional if header.get(name))
        + ("".join(infos) or (info() if kind == "Alert" else ""))
        + "</alert>"
    )
    return Cap(identifier, sender, sent, xml.encode())


def update(earlier, *infos, **options):
    return message(*infos, kind="Update", after=[earlier], **options)


def cancel(earlier, *infos, **options):
    return message(*infos, kind="Cancel", after=[earlier], **options)


def heard(phone):
    """The identifiers of the documents that a phone is owed, in order."""
    return [notify.element("identifier") for notify in phone.drain()]

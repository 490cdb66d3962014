"""An alert as a subscriber has it, whatever form it came in."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

from alertd.cap.jsonform import to_json
from alertd.cap.model import Alert
from alertd.cap.times import cap_time

Form = Literal["full", "summary", "link", "text"]


@dataclass(frozen=True, slots=True, kw_only=True)
class ReceivedAlert:
    """What the form does not say is None. `text` is safe to print, and no other field is."""

    id: str
    form: Form
    verified: bool  # a pinned key signed it, or vouched for it
    text: str
    identifier: str | None = None
    sender: str | None = None
    sent: datetime | None = None
    expires: datetime | None = None
    status: str = "Actual"
    msg_type: str = "Alert"
    scope: str | None = None
    event: str | None = None
    severity: str | None = None
    headline: str | None = None
    instruction: str | None = None
    area: str | None = None
    language: str | None = None
    supersedes: tuple[str, ...] = ()  # the ids that an Update or Cancel refers to
    signature: str | None = None  # of a verified document: "node", or the node's verdict on the issuer's
    url: str | None = None
    sha256: str | None = None
    alert: Alert | None = field(default=None, repr=False)
    document: bytes | None = field(default=None, repr=False)

    def to_json(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "identifier": self.identifier,
            "verified": self.verified,
            "signature": self.signature,
            "form": self.form,
            "status": self.status,
            "msgType": self.msg_type,
            "scope": self.scope,
            "sender": self.sender,
            "sent": self.sent and cap_time(self.sent),
            "expires": self.expires and cap_time(self.expires),
            "event": self.event,
            "severity": self.severity,
            "headline": self.headline,
            "instruction": self.instruction,
            "area": self.area,
            "language": self.language,
            "supersedes": list(self.supersedes),
            "url": self.url,
            "text": self.text,
            "alert": self.alert and to_json(self.alert),
        }

"""Decides whether an alert is news. Delivery is at least once, and a signature does not stop a replay."""

from collections import OrderedDict
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Literal, NamedTuple, TypeVar

from alertd.cap.model import Area, Info
from alertd.cap.text import plain_text
from alertd.client.received import ReceivedAlert

MOST_REMEMBERED = 100_000

Standing = Literal["news", "repeated", "expired", "cancelled", "updated", "a draft"]
V = TypeVar("V")


class _Shown(NamedTuple):
    until: datetime
    event: str
    area: str


class _Successor(NamedTuple):
    sender: str | None
    status: str
    scope: str | None
    cancels: bool

    def replaces(self, earlier: ReceivedAlert) -> bool:
        """One agency cannot silence another, nor a test a real alert, nor a private word a public one."""
        return (
            (self.sender == earlier.sender or None in (self.sender, earlier.sender))
            and self.status in ("Actual", earlier.status)
            and (self.scope in (None, "Public") or earlier.scope not in (None, "Public"))
        )


class History:
    """`default_life` is how long after it was sent an alert that names no end is believed."""

    def __init__(self, default_life: timedelta, most: int = MOST_REMEMBERED) -> None:
        self._default_life, self._most = default_life, most
        self._shown: OrderedDict[str, _Shown] = OrderedDict()
        self._successors: OrderedDict[str, frozenset[_Successor]] = OrderedDict()

    def __contains__(self, alert_id: str) -> bool:
        return alert_id in self._shown

    def admit(self, alert: ReceivedAlert, now: datetime) -> Standing:
        if alert.id in self._shown:
            return "repeated"
        if alert.status == "Draft":
            return "a draft"
        own = _Successor(alert.sender, alert.status, alert.scope, alert.msg_type == "Cancel")
        for earlier in set(alert.supersedes) - {alert.id}:
            self._keep(self._successors, earlier, self._successors.get(earlier, frozenset()) | {own})
        if later := [each for each in self._successors.get(alert.id, ()) if each.replaces(alert)]:
            return "cancelled" if any(each.cancels for each in later) else "updated"
        # A follow-up is news for as long as what it replaces could still be believed.
        ends = [self._shown[earlier].until for earlier in alert.supersedes if earlier in self._shown]
        until = max([self._end(alert, now), *ends])
        if now >= until:
            return "expired"
        self._keep(self._shown, alert.id, _Shown(until, (alert.event or "")[:100], (alert.area or "")[:200]))
        return "news"

    def explain(self, alert: ReceivedAlert) -> ReceivedAlert:
        """A Cancel need not say what it cancels, so that is filled in from what was shown."""
        known = [self._shown[earlier] for earlier in alert.supersedes if earlier in self._shown]
        if not (alert.alert and known and known[-1].event) or alert.event:
            return alert
        _, event, area = known[-1]
        earlier = Info(event, (), "Unknown", "Unknown", "Unknown", areas=(Area(area),))
        text = plain_text(alert.alert, None, link=None, limit=None, earlier=earlier)
        return replace(alert, event=event, area=area or None, text=text)

    def _end(self, alert: ReceivedAlert, now: datetime) -> datetime:
        if alert.expires:
            return alert.expires
        infos = alert.alert.infos if alert.alert else ()
        starts = [
            alert.sent or now,
            *(start for info in infos for start in (info.effective, info.onset) if start),
        ]
        return max([max(starts) + self._default_life, *(info.expires for info in infos if info.expires)])

    def _keep(self, table: OrderedDict[str, V], key: str, value: V) -> None:
        table[key] = value
        if len(table) > self._most:
            table.popitem(last=False)

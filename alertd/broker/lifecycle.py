"""Which messages are in force, and which replaced which (CAP 1.2 section 3.2.1, msgType).

Every answer follows from the set of records and the time, never from the order of arrival. So nodes
agree, and an Alert that arrives after its Cancel stays dead.
"""

from collections.abc import Callable, Iterable
from typing import Literal

from alertd.store.alerts import Record

State = Literal["active", "expired", "updated", "cancelled", "inert"]


def speaks_for(later: Record, earlier: Record) -> bool:
    """Whether the issuer of one message has the authority of the issuer of another."""
    same_agency = later.agency == earlier.agency and later.sender == earlier.sender
    same_key = later.signature == earlier.signature == "trusted" and later.signer == earlier.signer
    return same_agency or same_key


def obstacle(later: Record, earlier: Record) -> str | None:
    """Why an Update or Cancel does not replace a message that it references, if it does not."""
    if not speaks_for(later, earlier):
        return "it was issued by another authority"
    if later.status not in ("Actual", earlier.status):
        return f"a message of status {later.status} cannot replace one of status {earlier.status}"
    if earlier.scope == "Public" and later.scope != "Public":
        return f"the public would never hear of a {later.scope} {later.msg_type}"
    if earlier.msg_type == "Cancel" and later.sent <= earlier.sent:
        return "it is a Cancel that was sent no earlier"
    return None


class Lifecycle:
    def __init__(self) -> None:
        self.records: dict[str, Record] = {}
        self._referrers: dict[str, list[Record]] = {}

    def add(self, record: Record) -> None:
        self.records[record.id] = record
        for reference in _references(record):
            self._referrers.setdefault(reference, []).append(record)

    def remove(self, record: Record) -> None:
        del self.records[record.id]
        for reference in _references(record):
            self._referrers[reference].remove(record)
            if not self._referrers[reference]:
                del self._referrers[reference]

    def ancestors(self, record: Record) -> list[Record]:
        """Every known message that this one replaces, directly or through others, oldest first."""
        return _closure(record, self._parents)

    def descendants(self, record: Record) -> list[Record]:
        return _closure(record, self._children)

    def state(self, record: Record, now: float) -> State:
        if record.status == "Draft" or record.msg_type in ("Ack", "Error"):
            return "inert"
        if successors := self.descendants(record):
            return "cancelled" if successors[-1].msg_type == "Cancel" else "updated"
        end = self.expires(record) if record.msg_type == "Cancel" else record.expires
        return "active" if now < end else "expired"

    def is_current(self, record: Record, now: float) -> bool:
        """Whether it is still worth delivering, if only to those who had what it replaced."""
        return self.state(record, now) in ("active", "expired") and now < self.expires(record)

    def in_force(self, record: Record, now: float) -> bool:
        return record.msg_type != "Cancel" and self.state(record, now) == "active"

    def expires(self, record: Record) -> float:
        """A follow-up is worth telling for as long as someone could believe what it replaced."""
        return max(each.expires for each in (record, *self.ancestors(record)))

    def priority(self, record: Record) -> int:
        """Calling off an evacuation is as urgent as ordering it."""
        return min(each.priority for each in (record, *self.ancestors(record)))

    def _parents(self, record: Record) -> Iterable[Record]:
        known = (self.records.get(reference) for reference in _references(record))
        return (earlier for earlier in known if earlier and not obstacle(record, earlier))

    def _children(self, record: Record) -> Iterable[Record]:
        return (later for later in self._referrers.get(record.id, ()) if not obstacle(later, record))


def _references(record: Record) -> set[str]:
    replaces = record.msg_type in ("Update", "Cancel") and record.status != "Draft"
    return set(record.references) - {record.id} if replaces else set()


def _closure(start: Record, step: Callable[[Record], Iterable[Record]]) -> list[Record]:
    found, frontier = {start.id: start}, [start]
    while frontier:
        for record in step(frontier.pop()):
            if record.id not in found:
                found[record.id] = record
                frontier.append(record)
    del found[start.id]
    return sorted(found.values(), key=lambda record: (record.sent, record.msg_type == "Cancel", record.id))

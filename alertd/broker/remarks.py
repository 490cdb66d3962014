"""The ways in which an acceptable message may reach other people than its publisher thinks."""

import time
from collections.abc import Iterator, Sequence

from alertd.broker.audience import EVERY_OFFICIAL, Audience
from alertd.broker.board import Board
from alertd.broker.content import Content
from alertd.broker.lifecycle import is_inert
from alertd.geo.atlas import Atlas
from alertd.store.accounts import ROLES
from alertd.store.alerts import Record

_AHEAD = 15 * 60  # seconds that `sent` may be in the future without remark
_LISTED = 10


def remarks_on(atlas: Atlas, record: Record, content: Content) -> list[str]:
    alert, now, remarks = content.alert, record.accepted, []
    if unknown := atlas.unknown(area for info in alert.infos for area in info.areas):
        remarks.append(f"geocode: no known area has the code {', '.join(unknown[:_LISTED])}")
    if is_inert(record):
        kind = "Draft" if record.status == "Draft" else record.msg_type
        remarks.append(f"a message of this kind ({kind}) is stored and sent to nobody")
    elif record.expires <= now and record.msg_type == "Alert":
        remarks.append("expires: the alert has expired, so it is stored and sent to nobody")
    elif record.msg_type == "Update" and not content.live(now):
        remarks.append("info: none is in force, so this Update ends the alert for new subscribers")
    elif not content.audience and any(block.region.empty for block in content.live(now)):
        remarks.append("area: with no code or shape, it reaches only subscribers who named no place")
    if record.sent > now + _AHEAD:
        remarks.append("sent: the time is in the future; check the publisher's clock")
    return [*remarks, *_on_audience(content)]


def _on_audience(content: Content) -> Iterator[str]:
    alert, audience = content.alert, content.audience
    if audience is None:
        if alert.restriction or alert.addresses:
            yield "scope: it is Public, so restriction and addresses keep it from nobody"
    elif unknown := sorted(audience.roles.difference(ROLES)):
        yield f"role: {unknown[0][:60]} is not one of {', '.join(ROLES)}"
    elif audience.roles == EVERY_OFFICIAL and not audience.agencies and alert.scope == "Restricted":
        yield "restriction: it names no agency:NAME, so every official may read the alert"


def remarks_on_thread(board: Board, record: Record, content: Content, known: Sequence[Record]) -> list[str]:
    """`known` are the messages that a follow-up names and may replace."""
    if not known:
        return [f"references: the {record.msg_type} names no message that is known here"]
    lifecycle, now, named = board.lifecycle, time.time(), set(record.references)
    siblings = {
        later for earlier in known for later in lifecycle.successors(earlier) if later.id not in named
    }
    heads = {head for sibling in siblings for head in lifecycle.heads(sibling) if head.id not in named}
    left = sorted(head.identifier for head in heads if lifecycle.in_force(head, now))
    remarks = [f"references: {name} is not named, and stays in force" for name in left[:_LISTED]]
    if content.audience and (count := _left_out(board, content.audience, known)):
        remarks.append(f"scope: {count} account(s) had the alert, are outside this audience and are not told")
    return remarks


def _left_out(board: Board, audience: Audience, known: Sequence[Record]) -> int:
    bulletins = filter(None, (board.bulletins.get(record.id) for record in known))
    accounts = (each.account for bulletin in bulletins for each in bulletin.recipients())
    return len({account.name for account in accounts if not audience.includes(account)})

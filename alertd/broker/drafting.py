"""Turns a publisher's JSON into a CAP message: a new alert, or the Update or Cancel of one."""

import time
from collections.abc import Iterable
from datetime import UTC, datetime

from alertd.broker.admit import Conflict
from alertd.broker.authority import Forbidden
from alertd.broker.board import Board
from alertd.broker.site import Site
from alertd.cap.compose import compose, compose_cancel, compose_update
from alertd.cap.form import AlertForm, CancelForm, validate
from alertd.cap.model import Alert, Reference
from alertd.errors import InputError
from alertd.geo.atlas import Atlas
from alertd.store.alerts import Record
from alertd.store.grants import Grant


def draft_alert(atlas: Atlas, history: Iterable[Record], data: object, grant: Grant) -> Alert:
    """A form that repeats an identifier keeps that message's time, so a retry is seen to be one."""
    data, now = _with_area_names(atlas, data), datetime.now(UTC)
    form = validate(AlertForm, data)
    if form.identifier and not form.sent:
        for record in history:
            same_sender = form.sender in (None, record.sender)
            if record.identifier == form.identifier and record.agency == grant.agency and same_sender:
                now = datetime.fromtimestamp(record.sent, UTC)
    return compose(data, sender=grant.agency, now=now)


async def draft_follow_up(
    site: Site, board: Board, target: Record, msg_type: str, data: object, grant: Grant
) -> Alert | Record:
    """The message that follows the latest in the target's thread, or the record of the one that did."""
    if target.agency != grant.agency:
        raise Forbidden(f"only the agency that published an alert may {msg_type.lower()} it", "id")
    lifecycle = board.lifecycle
    thread = [target, *lifecycle.descendants(target)]
    form = (
        validate(CancelForm, {} if data is None else data)
        if msg_type == "Cancel"
        else validate(AlertForm, data)
    )
    for record in thread[1:]:
        if record.identifier == form.identifier and record.msg_type == msg_type:
            return record
    heads = [each for each in thread if each.msg_type != "Cancel" and not lifecycle.descendants(each)]
    if not heads:
        if msg_type == "Cancel":
            return thread[-1]
        raise Conflict("the alert has been cancelled; publish a new one", "id")
    if not (latest := await board.content(heads[-1])):
        raise Conflict("the alert is no longer stored", "id")
    # IPAWS asks for every related message that has not expired.
    related = dict.fromkeys([*lifecycle.ancestors(heads[-1]), *thread])
    references = [_reference(each) for each in related if each in heads or each.expires > time.time()]
    now = datetime.now(UTC)
    if msg_type == "Cancel":
        return compose_cancel(latest.alert, data, references=references, now=now)
    return compose_update(latest.alert, _with_area_names(site.atlas, data), references=references, now=now)


def _reference(record: Record) -> Reference:
    return Reference(record.sender, record.identifier, datetime.fromtimestamp(record.sent, UTC))


def _with_area_names(atlas: Atlas, data: object) -> object:
    """Refuse a mistyped code, and describe the area in words if the publisher did not."""
    form = validate(AlertForm, data)
    names = []
    for scheme, value in (*(form.area or ()), *(form.areas or ())):
        try:
            names.append(atlas.name(atlas.code(value if scheme in ("SAME", "UGC") else f"{scheme}:{value}")))
        except InputError as error:
            raise InputError(f"area: {error}", "area") from None
    if names and not form.area_desc and isinstance(data, dict):
        part = "parts of " if form.polygon or form.circle else ""
        return data | {"areaDesc": part + "; ".join(dict.fromkeys(names))}
    return data

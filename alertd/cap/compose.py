"""Makes an Alert, an Update or a Cancel from the JSON form. Each raises InputError naming the key."""

import re
import secrets
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from alertd.cap.events import EVENTS, event_code, event_codes
from alertd.cap.form import AlertForm, CancelForm, Translation, validate
from alertd.cap.model import Alert, Area, Info, Reference
from alertd.cap.shapes import circle_text
from alertd.cap.text import cancel_note, choose_info
from alertd.cap.times import cap_time
from alertd.cap.values import clean, shown
from alertd.errors import InputError

__all__ = ["DEFAULT_LIFE", "AlertForm", "as_sender", "compose", "compose_cancel", "compose_update"]

DEFAULT_LIFE = timedelta(minutes=60)

_TEXTS = ("headline", "description", "instruction")
# Parameters that repeat the text for one channel, and so go stale with it.
_TEXT_PARAMETERS = re.compile(
    r"cmam(long)?text|eastext|nwsheadline|.*(wirelesstext|broadcast_text)", re.IGNORECASE
)


def compose(data: object, *, sender: str, now: datetime) -> Alert:
    """A new alert. `sender` is used unless the form names one."""
    form = validate(AlertForm, data)
    now = now.replace(microsecond=0)
    if not form.event:
        raise InputError("event: required, as a SAME code such as TOR or as a name", "event")
    if _area(form) is None:
        raise InputError("area: a place is required, as area, polygon or circle", "area")
    blank = Info("", ("Other",), "Unknown", "Unknown", "Unknown", language=form.language or "en-US")
    info = _amended(replace(blank, expires=_start(form, now) + DEFAULT_LIFE), form, now)
    alert = Alert(
        identifier=form.identifier or _new_identifier(now),
        sender=form.sender or as_sender(sender),
        sent=form.sent or now,
        status="Actual",
        msg_type="Alert",
        scope="Public",
        infos=_translated([_reworded(info, form)], [], form),
    )
    return _finished(alert, form, now)


def as_sender(name: str) -> str:
    return re.sub(r"[\s,<&]+", "-", clean(name))


def compose_update(original: Alert, data: object, *, references: Sequence[Reference], now: datetime) -> Alert:
    """The original with the given keys changed. An empty string clears a text."""
    form = validate(AlertForm, data)
    now = now.replace(microsecond=0)
    if form.sender not in (None, original.sender):
        raise InputError("sender: an update keeps the sender of the original", "sender")
    if original.msg_type == "Cancel" or not original.infos:
        raise InputError("this message holds no alert to update; publish a new one", "id")

    language = form.language or original.infos[0].language
    own = [info for info in original.infos if _same_language(info.language, language)]
    if not own:
        raise InputError(f"language: the alert has no {language} text; add it under translations", "language")
    others = [info for info in original.infos if not _same_language(info.language, language)]
    if _area(form) and len({_places(info) for info in own}) > 1:
        raise InputError("area: the alert says different things for different areas; send CAP XML", "area")

    infos = _translated(
        [_reworded(_amended(info, form, now), form) for info in own],
        [_amended(info, form, now) for info in others],
        form,
        stale=_changed_texts(own, form),
    )
    update = replace(_successor(original, "Update", form.identifier, references, now), infos=infos)
    return _finished(replace(update, sent=form.sent or update.sent), form, now)


def compose_cancel(original: Alert, data: object, *, references: Sequence[Reference], now: datetime) -> Alert:
    """A Cancel with no <info>, so that no receiver can present it as a warning."""
    form = validate(CancelForm, {} if data is None else data)
    info = choose_info(original.infos, ())
    cancel = _successor(original, "Cancel", form.identifier, references, now.replace(microsecond=0))
    return replace(cancel, note=form.note or cancel_note(info.event if info and info.event else "Alert"))


def _successor(
    original: Alert, msg_type: str, identifier: str | None, references: Sequence[Reference], now: datetime
) -> Alert:
    chain = tuple(dict.fromkeys([*references, original.reference]))
    if any(reference.identifier == identifier for reference in chain):
        raise InputError("identifier: each message needs a new one", "identifier")
    return replace(
        original,
        identifier=identifier or _new_identifier(now),
        sent=now,
        msg_type=msg_type,
        note=None,
        references=chain,
        infos=(),
    )


def _new_identifier(now: datetime) -> str:
    return f"{now:%Y%m%d}-{secrets.token_hex(6)}"


def _given(**values: Any) -> dict[str, Any]:
    """The changes that a form asks for: None leaves a field alone, and an empty string clears it."""
    return {name: None if value == "" else value for name, value in values.items() if value is not None}


def _finished(alert: Alert, form: AlertForm, now: datetime) -> Alert:
    if form.scope not in (None, alert.scope):
        alert = replace(alert, restriction=None, addresses=())
    changes = _given(
        status=form.status,
        scope=form.scope,
        restriction=form.restriction,
        addresses=form.addresses,
        note=form.note,
        incidents=form.incidents,
        codes=form.code,
    )
    alert = replace(alert, **changes)
    # Whoever names an audience and forgets the scope must not reach everyone.
    if alert.scope == "Public" and (form.restriction or form.addresses):
        raise InputError("scope: must be Restricted to use restriction, or Private to use addresses", "scope")
    if alert.scope == "Restricted" and not (alert.restriction or alert.addresses):
        raise InputError("restriction: required when the scope is Restricted", "restriction")
    if alert.scope == "Private" and not alert.addresses:
        raise InputError("addresses: required when the scope is Private", "addresses")

    ends = [info.expires for info in alert.infos if info.expires]
    if len(ends) == len(alert.infos) and max(ends) <= now:
        raise InputError(
            f"expires: {cap_time(max(ends))} has passed; give a later time, or minutes", "expires"
        )
    if ends and form.effective and form.effective >= max(ends):
        raise InputError("effective: must be before the alert expires", "effective")
    return alert


def _start(form: AlertForm, now: datetime) -> datetime:
    """From `sent` if the form gives it, so that the same form always makes the same alert."""
    sent = form.sent or now
    return max(sent, form.effective or sent)


def _amended(info: Info, form: AlertForm, now: datetime) -> Info:
    """The info with the changes that hold in every language."""
    if form.event and not _same_event(info, form.event):
        info = _with_event(info, form.event, form)
    expires = form.expires
    if form.minutes is not None:
        if expires:
            raise InputError("minutes: give either expires or minutes", "minutes")
        expires = _start(form, now) + timedelta(seconds=max(1, round(form.minutes * 60)))
    area = _area(form)
    changes = _given(
        categories=form.category or None,
        response_types=form.response_type,
        urgency=form.urgency,
        severity=form.severity,
        certainty=form.certainty,
        effective=form.effective,
        onset=form.onset,
        expires=expires,
        sender_name=form.sender_name,
        web=form.web,
        contact=form.contact,
        parameters=form.parameters,
        areas=area and (area,),
    )
    return replace(info, **changes)


def _same_event(info: Info, event: str) -> bool:
    return event == info.event or event_code(event) in event_codes(info)


def _with_event(info: Info, event: str, form: AlertForm) -> Info:
    """The info about another event. What was said of the old one goes."""
    info = replace(
        _without_text_parameters(info), response_types=(), headline=None, description=None, instruction=None
    )
    if code := event_code(event):
        known = EVENTS[code]
        return replace(
            info,
            event=known.name,
            event_codes=(("SAME", code),),
            categories=(known.category,),
            urgency=known.urgency,
            severity=known.severity,
            certainty=known.certainty,
        )
    is_code = re.fullmatch(r"[A-Z]{3}", event)
    if is_code and not form.category:  # more often a typo than a local code
        raise InputError(
            f"event: {shown(event)} is not a known SAME code; to use it, give a category", "event"
        )
    return replace(info, event=event, event_codes=(("SAME", event),) if is_code else ())


def _area(form: AlertForm) -> Area | None:
    geocodes = tuple(dict.fromkeys((form.area or ()) + (form.areas or ())))
    polygons, circles = form.polygon or (), form.circle or ()
    if not (geocodes or polygons or circles):
        return None
    names = [
        *(value for _, value in geocodes),
        *(f"polygon near {ring[0][0]:.2f},{ring[0][1]:.2f}" for ring in polygons),
        *(f"circle {circle_text(circle)} km" for circle in circles),
    ]
    return Area(form.area_desc or "; ".join(names), polygons, circles, geocodes)


def _places(info: Info) -> frozenset[object]:
    return frozenset(
        place for area in info.areas for place in (*area.polygons, *area.circles, *area.geocodes)
    )


def _same_language(one: str, other: str) -> bool:
    one, other = f"{one.lower()}-", f"{other.lower()}-"
    return one.startswith(other) or other.startswith(one)


def _without_text_parameters(info: Info) -> Info:
    kept = tuple(pair for pair in info.parameters if not _TEXT_PARAMETERS.fullmatch(pair[0]))
    return replace(info, parameters=kept)


def _reworded(info: Info, texts: AlertForm | Translation) -> Info:
    reworded = replace(info, **_given(**{name: getattr(texts, name) for name in _TEXTS}))
    if reworded != info and not (isinstance(texts, AlertForm) and texts.parameters):
        reworded = _without_text_parameters(reworded)
    if texts.area_desc:
        reworded = replace(reworded, areas=tuple(replace(a, area_desc=texts.area_desc) for a in info.areas))
    return reworded


def _changed_texts(infos: Sequence[Info], form: AlertForm) -> Sequence[str]:
    if form.event and not all(_same_event(info, form.event) for info in infos):
        return _TEXTS
    given = _given(**{name: getattr(form, name) for name in _TEXTS})
    return [name for name, text in given.items() if any(getattr(info, name) != text for info in infos)]


def _translated(
    own: Sequence[Info], others: Sequence[Info], form: AlertForm, stale: Sequence[str] = ()
) -> tuple[Info, ...]:
    """Every info of the message. Old advice in a reader's language is worse than new advice in another."""
    fresh = {name: getattr(own[0], name) for name in stale}
    others = [replace(_without_text_parameters(info), **fresh) if stale else info for info in others]
    infos = list(own)
    done = {own[0].language.lower()}
    for translation in form.translations or ():
        if translation.language.lower() in done:
            raise InputError(f"translations: {translation.language} is given twice", "translations")
        done.add(translation.language.lower())
        existing = [info for info in others if _same_language(info.language, translation.language)]
        others = [info for info in others if not _same_language(info.language, translation.language)]
        copies = [replace(_without_text_parameters(info), language=translation.language) for info in own]
        for info in existing or copies:
            infos.append(replace(_reworded(info, translation), event=translation.event or info.event))

    # An outdated translation is dropped, unless it alone reaches some place.
    covered = frozenset[object]().union(*map(_places, own))
    return (*infos, *(info for info in others if not stale or not _places(info) <= covered))

"""The forms in which an alert can be sent, and the choice among them."""

import hashlib
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import formatdate
from functools import cached_property, lru_cache

from alertd.broker.content import Content
from alertd.broker.site import Site
from alertd.cap.keys import fingerprint
from alertd.cap.model import Info
from alertd.cap.summary import summarise, vouch
from alertd.cap.text import marking, plain_text
from alertd.sip.errors import Header, SipError
from alertd.sip.headers import weighted
from alertd.sip.message import content
from alertd.store.alerts import Record

CAP = "application/common-alerting-protocol+xml"
WEB_CAP = "application/cap+xml"
SUMMARY = "application/jose"
LINK = "message/external-body"
TEXT = "text/plain"
FORMS = (CAP, WEB_CAP, SUMMARY, LINK, TEXT)  # best first
VOUCHER = "Alertd-Voucher"

_ROOM_STEP = 16  # dialogs whose room differs by less share a payload
_LEAST_ROOM = 256
_TEXT_ON_A_STREAM = 3000  # keeps the NOTIFY under PJSIP's 4000 bytes


@dataclass(frozen=True, slots=True, eq=False)
class Taste:
    """All that a payload depends on. Made by `taste`, so that equal ones are one object."""

    forms: tuple[str, ...]
    reliable: bool
    languages: tuple[str, ...]
    room: int


_interned = lru_cache(maxsize=4096)(Taste)


def taste(forms: tuple[str, ...], reliable: bool, languages: tuple[str, ...], room: int) -> Taste:
    if not _short(forms, reliable):
        return _interned(forms, reliable, (), 0)
    return _interned(forms, reliable, languages, max(room - room % _ROOM_STEP, _LEAST_ROOM))


@lru_cache(maxsize=256)
def acceptable(accept: str) -> tuple[str, ...]:
    """Our forms in the order of an Accept header's q values, then in our own."""
    ranges = dict(weighted(accept))

    def quality(form: str) -> float:
        # Indirection must be asked for by name (RFC 4483 section 5.1).
        names = (form,) if form == LINK else (form, form.partition("/")[0] + "/*", "*/*")
        return next((ranges[name] for name in names if name in ranges), 0)

    if not (forms := sorted((form for form in FORMS if quality(form) > 0), key=quality, reverse=True)):
        raise SipError(406, "Accept names no form of an alert", [("Accept", ", ".join(FORMS))])
    return tuple(forms)


def _short(forms: tuple[str, ...], reliable: bool) -> list[str]:
    """The short forms to try. No signed document fits a safe datagram, so on UDP it is the last resort."""
    if reliable:
        return [] if forms[0] in (CAP, WEB_CAP) else [forms[0]]
    return [form for form in forms if form not in (CAP, WEB_CAP)]


class Forms:
    """Renders one alert. Each payload is made once, whoever asks."""

    def __init__(self, site: Site, record: Record, alert: Content, expires: float) -> None:
        self._site, self._record, self._content, self._expires = site, record, alert, expires
        mark = marking(alert.alert)
        self._subject: list[Header] = [("Subject", mark)] if mark else []
        self._made: dict[tuple[str, int, int, int], bytes] = {}

    @staticmethod
    def is_whole(wish: Taste) -> bool:
        """Whether this taste gets the same payload whichever info block matched."""
        return _short(wish.forms, wish.reliable) in ([], [LINK])

    def payload(self, wish: Taste, info: Info | None, earlier: Info | None) -> bytes:
        tried = []
        for form in _short(wish.forms, wish.reliable):
            room = _TEXT_ON_A_STREAM if wish.reliable and form == TEXT else wish.room
            tried.append(self._once(form, room, info, earlier))
            if len(tried[-1]) <= room:
                return tried[-1]
        return min(tried, key=len) if tried else self._once(wish.forms[0], 0, None, None)

    def text(self, info: Info | None, earlier: Info | None, limit: int | None) -> str:
        link = self._site.link(self._record)
        return plain_text(self._content.alert, info, link=link, limit=limit, earlier=earlier)

    @cached_property
    def voucher(self) -> list[Header]:
        return voucher(self._site, self._record, self._content.document)

    def _once(self, form: str, room: int, info: Info | None, earlier: Info | None) -> bytes:
        key = (form, room, id(info), id(earlier))
        if key not in self._made:
            self._made[key] = self._render(form, room, info, earlier)
        return self._made[key]

    def _render(self, form: str, room: int, info: Info | None, earlier: Info | None) -> bytes:
        document, link = self._content.document, self._site.link(self._record)
        if form in (CAP, WEB_CAP):
            return content([*self._subject, *self.voucher, ("Content-Type", form)], document)
        if form == LINK:
            return self._indirect(document, link)
        headers = [*self._subject, ("Content-Type", f"{TEXT};charset=utf-8" if form == TEXT else form)]
        limit = room - len(content(headers)) - len("999")
        if form == TEXT:
            return content(headers, self.text(info, earlier, limit).encode())
        token = summarise(
            self._content.alert,
            info,
            link=link,
            document=document,
            key=self._site.keyring.current(),
            limit=limit,
            expires=datetime.fromtimestamp(self._expires, UTC),
            earlier=earlier,
        )
        return content(headers, token.encode())

    def _indirect(self, document: bytes, link: str) -> bytes:
        """RFC 4483 section 5, whose `hash` is SHA-1. The document's signature is what is believed."""
        digest = hashlib.sha1(document, usedforsecurity=False).hexdigest()
        until = formatdate(self._expires, usegmt=True)
        kind = (
            f'{LINK};access-type="URL";URL="{link}";expiration="{until}";size={len(document)};hash={digest}'
        )
        inner = (
            f"Content-Type: {CAP}\r\nContent-ID: <{self._record.id}@alertd>\r\nContent-Disposition: render"
        )
        return content([*self._subject, ("Content-Type", kind)], inner.encode() + b"\r\n\r\n")


def voucher(site: Site, record: Record, document: bytes) -> list[Header]:
    """The header by which this node stands behind a document that its own key did not sign."""
    key = site.keyring.current()
    if record.signer == fingerprint(key.certificate):
        return []
    return [(VOUCHER, vouch(document, key, signature=record.signature))]

"""Two signed statements about a document, each a compact JWS (RFC 7515) under the node's key.

A summary is the alert for a subscriber whose transport cannot carry the document. A voucher says
that the node admitted a document which it could not sign itself. Only a voucher has a `typ` header,
so neither can be passed off as the other (RFC 8725 section 3.11).
"""

import json
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509 import Certificate
from joserfc import jws
from joserfc.errors import JoseError
from joserfc.jwk import RSAKey

from alertd.cap.identity import alert_id, document_hash
from alertd.cap.keys import KEY_BITS, SigningKey, in_date
from alertd.cap.model import Alert, Info
from alertd.cap.text import printable, shorten, wording
from alertd.cap.times import cap_time
from alertd.errors import InputError

Claims = dict[str, Any]

_SUMMARY = {"alg": "RS256"}
_VOUCHER = {"alg": "RS256", "typ": "voucher"}

# In bytes of UTF-8.
_LONGEST_EVENT = 60
_LEAST_INSTRUCTION = 48  # kept before the alert's names, and in a summary that cannot fit anyway
_AMPLE_INSTRUCTION = 72  # of one that must be cut anyway, before the alert's names get room
_LEAST_TEXT = 24


class Forged(InputError):
    """A summary or voucher that no trusted key made, or that is about another document."""


def summarise(
    alert: Alert,
    info: Info | None,
    *,
    link: str,
    document: bytes,
    key: SigningKey,
    limit: int,
    expires: datetime,
    earlier: Info | None = None,
) -> str:
    """A JWS of at most `limit` bytes, unless the claims that are always there need more."""
    words = wording(alert, info, earlier)
    marks = f"{words.marks}: " if words.marks else ""
    instruction = marks + (words.action or words.event)
    claims: Claims = {"event": shorten(words.event, _LONGEST_EVENT), "instruction": instruction}
    if alert.status != "Actual":
        claims["status"] = alert.status
    if alert.msg_type != "Alert":
        claims["msgType"] = alert.msg_type
    claims |= {"url": link, "sha256": document_hash(document), "exp": int(expires.timestamp())}

    payload = _Payload(claims, _payload_room(limit, key))
    cut = payload.spare < 0
    if cut:
        claims["instruction"] = shorten(instruction, len(marks.encode()) + _AMPLE_INSTRUCTION)
    payload.offer("identifier", alert.identifier)
    superseded: list[str] = []
    for reference in sorted(alert.references, key=lambda each: each.sent, reverse=True):
        if alert.msg_type not in ("Update", "Cancel"):
            break
        superseded = [*superseded, alert_id(reference)]
        if not payload.offer("supersedes", superseded):
            break
    if cut:
        least = len(marks.encode()) + _LEAST_INSTRUCTION
        claims["instruction"] = shorten(instruction, least)
        payload.offer_text("instruction", instruction, least)
        payload.squeeze(event=(words.event, 0), instruction=(instruction, len(marks.encode())))

    if alert.scope != "Public":
        payload.offer("scope", alert.scope)
    if info and alert.msg_type != "Cancel":
        payload.offer("severity", info.severity)
    payload.offer_text("area", shorten(words.area, 120))
    payload.offer_text("headline", words.headline)
    payload.offer("sent", cap_time(alert.sent))
    payload.offer("sender", printable(alert.sender))
    return _sign(_SUMMARY, claims, key)


def vouch(document: bytes, key: SigningKey, **claims: object) -> str:
    return _sign(_VOUCHER, {**claims, "sha256": document_hash(document)}, key)


def open_summary(token: str | bytes, certificates: Sequence[Certificate]) -> Claims:
    """The claims of a genuine summary. Whether `exp` has passed is for the caller to judge."""
    claims = _open(token, _SUMMARY, certificates, "summary")
    texts = all(isinstance(claims.get(name), str) for name in ("url", "sha256", "event", "instruction"))
    if not texts or not isinstance(claims.get("exp"), int):
        raise Forged("the summary lacks claims that every summary has", "summary")
    return claims


def open_voucher(token: str | bytes, document: bytes, certificates: Sequence[Certificate]) -> Claims:
    claims = _open(token, _VOUCHER, certificates, "voucher")
    if claims.get("sha256") != document_hash(document):
        raise Forged("the voucher is for another document", "voucher")
    return claims


class _Payload:
    """Claims that take on more only while their JSON stays within `room` bytes."""

    def __init__(self, claims: Claims, room: int) -> None:
        self._claims = claims
        self._room = room

    @property
    def spare(self) -> int:
        return self._room - len(_json(self._claims))

    def offer(self, name: str, value: object) -> bool:
        fits = len(_json(self._claims | {name: value})) <= self._room
        if fits:
            self._claims[name] = value
        return fits

    def squeeze(self, **texts: tuple[str, int]) -> None:
        """Cut texts alike, if that makes the claims fit. Each comes with a count of bytes that are spared."""
        for size in range(_LONGEST_EVENT, _LEAST_TEXT // 2 - 1, -1):
            if self.spare >= 0:
                return
            cut = {name: shorten(text, spared + size) for name, (text, spared) in texts.items()}
            if len(_json(self._claims | cut)) <= self._room:
                self._claims.update(cut)

    def offer_text(self, name: str, text: str, least: int = _LEAST_TEXT) -> None:
        if not text or self.offer(name, text):
            return
        size = self._room - len(_json(self._claims | {name: ""}))
        text = shorten(text, max(size, least) + _LEAST_TEXT)
        while size >= least and not self.offer(name, shorten(text, size)):
            size -= 1  # quotes and backslashes take two bytes in JSON


def _payload_room(limit: int, key: SigningKey) -> int:
    header, signature = len(_json(_SUMMARY)), (key.private_key.key_size + 7) // 8
    fixed = sum((size * 4 + 2) // 3 for size in (header, signature)) + len("..")
    return (limit - fixed) * 3 // 4


def _json(value: object) -> bytes:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":")).encode()


def _sign(header: dict[str, str], claims: Claims, key: SigningKey) -> str:
    return jws.serialize_compact(
        dict(header), _json(claims), RSAKey(key.private_key, key.private_key), ["RS256"]
    )


def _open(
    token: str | bytes, header: dict[str, str], certificates: Sequence[Certificate], kind: str
) -> Claims:
    now = datetime.now(UTC)
    for certificate in certificates:
        key = certificate.public_key()
        if not (isinstance(key, rsa.RSAPublicKey) and key.key_size >= KEY_BITS and in_date(certificate, now)):
            continue
        try:
            signed = jws.deserialize_compact(token.strip(), RSAKey(key, key), ["RS256"])
            claims = json.loads(signed.payload)
        except (JoseError, ValueError, TypeError):
            continue
        if signed.protected.get("typ") != header.get("typ") or not isinstance(claims, dict):
            raise Forged(f"the token is signed, but is not a {kind}", kind)
        return claims
    raise Forged(f"the {kind} is not signed by a trusted key", kind)

"""Three names for an alert: which message it is, what it says, and which bytes carry it."""

import base64
import hashlib
import json
from dataclasses import fields, is_dataclass
from datetime import datetime

from alertd.cap.model import Alert, Reference
from alertd.cap.values import decimal, one_line


def alert_id(reference: Reference) -> str:
    """16 URL-safe characters. The first is a letter, so no command line takes it for an option."""
    digest = bytearray(_hash([reference.sender, reference.identifier, _plain(reference.sent)])[:12])
    digest[0] &= 0x7F  # leaves 95 bits
    return _base64url(bytes(digest))


def content_digest(alert: Alert) -> str:
    """Equal for equal content, whatever the encoding, layout, time zones or signatures."""
    return _base64url(_hash(_plain(alert)))


def document_hash(data: bytes) -> str:
    return _base64url(hashlib.sha256(data).digest())


def _plain(value: object) -> object:
    if isinstance(value, str):
        return one_line(value)
    if isinstance(value, int | float):
        return decimal(value)
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, datetime):
        return int(value.replace(microsecond=0).timestamp())
    if is_dataclass(value):
        # Unset fields are left out, so that stored digests outlive an addition to the model.
        present = ((field.name, getattr(value, field.name)) for field in fields(value))
        return {name: _plain(item) for name, item in present if item not in (None, (), "")}
    return value


def _hash(value: object) -> bytes:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).digest()


def _base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()

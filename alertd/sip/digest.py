"""Digest arithmetic and syntax for both sides (RFC 3261 section 22.4, RFC 7616, RFC 8760)."""

import hashlib
import re
import secrets
from collections.abc import Iterable, Mapping
from functools import lru_cache

from alertd.sip.headers import QUOTED, dequote, quote
from alertd.sip.message import encode

# Weakest first: each algorithm's hashlib name, and where its HA1 lies in a packed secret.
ALGORITHMS = {
    "MD5": ("md5", slice(0, 16)),
    "SHA-256": ("sha256", slice(16, 48)),
    "SHA-512-256": ("sha512_256", slice(48, 80)),
}
SECRET_SIZE = 80

_FIELD = re.compile(rf'(?<![\w-])([\w-]++)\s*+=\s*+({QUOTED}|[^\s,"]*+)', re.S)
_HASHERS = {name: hashlib.new(known_as) for name, (known_as, _) in ALGORITHMS.items()}  # quicker to copy


def _hash(algorithm: str, text: str) -> str:
    hasher = _HASHERS[algorithm].copy()
    hasher.update(encode(text))
    return hasher.hexdigest()


def make_secret(username: str, realm: str, password: str) -> bytes:
    """What a server keeps in place of a password: HA1 under every algorithm."""
    a1 = encode(f"{username}:{realm}:{password}")
    return b"".join(hashlib.new(name, a1).digest() for name, _ in ALGORITHMS.values())


def read_fields(value: str) -> dict[str, str] | None:
    """The fields of a challenge or of credentials, or None if the scheme is not Digest."""
    if value[:7].lower() not in ("digest ", "digest\t"):
        return None
    parts = value.split('"')
    if len(value) < 1024 and "\\" not in value and len(parts) % 2 and (layout := _layout(tuple(parts[::2]))):
        fields = dict(zip(layout[0], parts[1::2], strict=True), **layout[1])
    else:
        fields = _fields(value)
    fields["algorithm"] = fields.get("algorithm", "MD5").upper()
    return fields


def _fields(value: str) -> dict[str, str]:
    return {name.lower(): dequote(text) for name, text in _FIELD.findall(value, 7)}


@lru_cache(maxsize=256)
def _layout(unquoted: tuple[str, ...]) -> tuple[list[str], dict[str, str]] | None:
    """The names of the quoted fields, and the other fields. A kind of phone always writes them alike."""
    found = [(name.lower(), text) for name, text in _FIELD.findall('""'.join(unquoted), 7)]
    quoted = [name for name, text in found if text == '""']
    if len(quoted) != len(unquoted) - 1 or len(dict(found)) != len(found):
        return None
    return quoted, {name: text for name, text in found if name not in quoted}


def expected_response(secret: bytes, method: str, fields: Mapping[str, str]) -> str:
    algorithm = fields["algorithm"]
    ha1 = secret[ALGORITHMS[algorithm][1]].hex()
    ha2 = _hash(algorithm, f"{method}:{fields['uri']}")
    # Without qop it is RFC 2069's formula, which section 22.4 still requires servers to take.
    counted = f"{fields['nc']}:{fields['cnonce']}:{fields['qop']}:" if "qop" in fields else ""
    return _hash(algorithm, f"{ha1}:{fields['nonce']}:{counted}{ha2}")


def answer(challenges: Iterable[str], username: str, password: str, method: str, uri: str) -> str | None:
    """Credentials for the strongest challenge that we know, or None if we know none."""
    offers = {
        offer["algorithm"]: offer
        for offer in map(read_fields, challenges)
        if offer and "realm" in offer and "nonce" in offer
    }
    offer = next((offers[name] for name in reversed(ALGORITHMS) if name in offers), None)
    if offer is None:
        return None
    fields: dict[str, str] = {"username": username, "uri": uri}
    fields.update((name, offer[name]) for name in ("realm", "nonce", "opaque", "algorithm") if name in offer)
    if "qop" in offer:
        fields |= {"qop": "auth", "nc": "00000001", "cnonce": secrets.token_hex(8)}
    fields["response"] = expected_response(make_secret(username, offer["realm"], password), method, fields)
    return "Digest " + ", ".join(
        f"{name}={value if name in ('algorithm', 'qop', 'nc') else quote(value)}"
        for name, value in fields.items()
    )

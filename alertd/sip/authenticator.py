"""The server side of Digest: nonces, replays and failed guesses.

A nonce is a time, a salt and a MAC over both and the source, so a challenge costs no memory.
Nothing here depends on whether an account exists, so no answer can tell.
"""

import hashlib
import hmac
import secrets
from collections.abc import Iterable, Sequence
from typing import Literal

from alertd.sip.digest import ALGORITHMS, SECRET_SIZE, expected_response, read_fields
from alertd.sip.errors import Header, Malformed, SipError
from alertd.sip.headers import quote
from alertd.sip.message import encode
from alertd.sip.recent import Recent

NONCE_LIFETIME = 120
FAILURE_WINDOW = 300
FAILURES_PER_PAIR = 10  # one account from one host
FAILURES_BEFORE_SUSPICION = 100  # one host against any accounts, or any hosts against one account
MAX_COUNTERS = 500_000

_NEEDED = frozenset(("username", "nonce", "uri", "response"))
_NEEDED_WITH_QOP = _NEEDED | {"nc", "cnonce"}

Credentials = dict[str, str]


class Throttle:
    """Counts failures, never successes.

    A host is not shut out for its neighbours' guesses, since a whole carrier may sit behind it, nor
    is an account for a stranger's. Under suspicion each pair of them gets one wrong guess.
    """

    def __init__(self) -> None:
        self._failures: Recent[int, int] = Recent(FAILURE_WINDOW)

    def allows(self, host: str, username: str, now: float) -> bool:
        self._failures.advance(now)
        if not self._failures:
            return True
        pair, by_host, by_name = (self._failures.get(key, 0) for key in self._keys(host, username))
        if len(self._failures) >= MAX_COUNTERS and by_host >= FAILURES_BEFORE_SUSPICION:
            return False  # no room to count its pairs any more
        suspected = max(by_host, by_name) >= FAILURES_BEFORE_SUSPICION
        return pair < (1 if suspected else FAILURES_PER_PAIR)

    def count(self, host: str, username: str) -> None:
        for key in self._keys(host, username):
            if len(self._failures) < 2 * MAX_COUNTERS or key in self._failures:
                self._failures[key] = self._failures.get(key, 0) + 1

    @staticmethod
    def _keys(host: str, username: str) -> tuple[int, int, int]:
        return hash((host, username)), hash((host, None)), hash((None, username))


class Authenticator:
    """`source` is what a nonce is bound to, and `salt` is 8 characters that differ between requests."""

    def __init__(self, realm: str, algorithms: Sequence[str]) -> None:
        self.realm = realm
        self.failures = 0
        self._offers = [(f"Digest realm={quote(realm)}", name) for name in algorithms]
        # A stronger algorithm than those offered is welcome. MD5 is not.
        self._accepted = set(algorithms) | (set(ALGORITHMS) - {"MD5"})
        self._keyed = hashlib.blake2s(key=secrets.token_bytes(32), digest_size=12)  # quicker to copy
        self._nobody = secrets.token_bytes(SECRET_SIZE)
        self._origin = secrets.randbelow(2**30)  # hides the machine's uptime
        self._used: Recent[int, None] = Recent(NONCE_LIFETIME)
        self._throttle = Throttle()

    def nonce(self, source: str, salt: str, now: float) -> str:
        stamp = f"{int(now) + self._origin:08x}{salt}"
        return stamp + self._mac(stamp, source)

    def offers(self, nonce: str, stale: bool = False) -> list[Header]:
        rest = f'nonce="{nonce}", qop="auth"' + (", stale=true" if stale else "")
        return [("WWW-Authenticate", f"{realm}, {rest}, algorithm={name}") for realm, name in self._offers]

    def challenge(self, source: str, salt: str, now: float, stale: bool = False) -> SipError:
        return SipError(401, "", self.offers(self.nonce(source, salt, now), stale))

    def credentials(self, values: Iterable[str], source: str, salt: str, now: float) -> Credentials:
        """Pick our realm's credentials out of Authorization headers, or raise a challenge."""
        for fields in map(read_fields, values):
            if not fields or fields.get("realm") != self.realm or fields["algorithm"] not in self._accepted:
                continue
            if missing := (_NEEDED_WITH_QOP if "qop" in fields else _NEEDED) - fields.keys():
                raise Malformed(f"Authorization lacks {min(missing)}")
            if not self._fresh(fields["nonce"], source, now):
                raise self.challenge(source, salt, now, stale=True)
            return fields
        raise self.challenge(source, salt, now)

    def verify(
        self, fields: Credentials, method: str, secret: bytes | None, host: str, now: float
    ) -> Literal["right", "wrong", "replayed"]:
        """Raises 403 when throttled."""
        username = fields["username"]
        if not self._throttle.allows(host, username, now):
            raise SipError(403, "too many failed attempts", [("Retry-After", str(2 * FAILURE_WINDOW))])
        expected = expected_response(secret or self._nobody, method, fields)
        if not hmac.compare_digest(expected.encode(), encode(fields["response"].lower())):
            self.failures += 1
            self._throttle.count(host, username)
            return "wrong"
        self._used.advance(now)
        # Only what the response covers may tell one use from another.
        use = hash((fields["nonce"], username, fields["nc"] if "qop" in fields else None))
        if use in self._used:
            return "replayed"
        self._used[use] = None
        return "right"

    def _mac(self, stamp: str, source: str) -> str:
        mac = self._keyed.copy()
        mac.update(encode(stamp + source))
        return mac.hexdigest()

    def _fresh(self, nonce: str, source: str, now: float) -> bool:
        stamp = nonce[:16]
        return (
            hmac.compare_digest(encode(nonce[16:]), self._mac(stamp, source).encode())
            and now + self._origin - int(stamp[:8], 16) < NONCE_LIFETIME
        )

"""How the SIP layer says no."""

from collections.abc import Iterable

from alertd.errors import AlertdError

Header = tuple[str, str]


class SipError(AlertdError):
    """A request to be refused with `status`. The text goes to the peer, in a Warning header."""

    def __init__(self, status: int, message: str = "", headers: Iterable[Header] = ()) -> None:
        super().__init__(message)
        self.status = status
        self.headers = tuple(headers)


class Malformed(SipError):
    """Bytes or a header value that break the grammar."""

    def __init__(self, message: str) -> None:
        super().__init__(400, message)

"""Requests and responses (RFC 3261 section 7).

Parsing only splits a message into header lines, and values are read when asked for. A parser
that builds every value costs more than the rest of a subscription together.
"""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import repeat

from alertd.sip.errors import Header, Malformed, SipError
from alertd.sip.headers import TOKEN, Address, Via, elements, number

MAX_HEAD = 16 * 1024

# Section 7.3.3, and RFC 6665 section 8.2.
_COMPACT = {
    "c": "content-type", "e": "content-encoding", "f": "from", "i": "call-id", "k": "supported",
    "l": "content-length", "m": "contact", "o": "event", "s": "subject", "t": "to",
    "u": "allow-events", "v": "via",
}  # fmt: skip
_REQUEST_LINE = re.compile(rf"({TOKEN}) (\S+) (?i:SIP)/([0-9]+\.[0-9]+)")
_STATUS_LINE = re.compile(r"(?i:SIP)/2\.0 ([1-6][0-9][0-9])(?: (.*))?")
_FOLD = re.compile(r"\r\n[ \t]+")
_HEADER = re.compile(r"\r\n(?![ \t])([^:\r\n]*+):[ \t]*+")
_BLANKS = repeat(" \t")
_REQUIRED = ("from", "to", "call-id", "cseq")

Headers = dict[str, Sequence[str]]


@lru_cache(maxsize=1024)
def _read_cseq(value: str) -> tuple[int, str]:
    words = value.split()
    if len(words) != 2 or (sequence := number(words[0], "CSeq")) >= 2**32:
        raise Malformed("CSeq is not a number and a method")
    return sequence, words[1]


class Message:
    __slots__ = ("body", "headers")

    def __init__(self, headers: Headers, body: bytes) -> None:
        self.headers = headers  # by long name in lower case, one value a line
        self.body = body

    def get(self, name: str) -> str | None:
        values = self.headers.get(name)
        return values[0] if values else None

    def __getitem__(self, name: str) -> str:
        try:
            return self.headers[name][0]
        except KeyError:
            raise Malformed(f"the {name.title()} header is missing") from None

    def all(self, name: str) -> list[str]:
        """Every element of a list header, whether on one line or several."""
        found: list[str] = []
        for value in self.headers.get(name, ()):
            found += elements(value)
        return found

    @property
    def via(self) -> Via:
        """The topmost Via."""
        return Via.parse((elements(self["via"]) or [""])[0])

    @property
    def cseq(self) -> tuple[int, str]:
        return _read_cseq(self["cseq"])

    @property
    def from_(self) -> Address:
        return Address.parse(self["from"])

    @property
    def to(self) -> Address:
        return Address.parse(self["to"])

    @property
    def content_length(self) -> int | None:
        if not (values := self.headers.get("content-length")):
            return None
        if len(values) > 1 and len(set(values)) > 1:
            raise Malformed("the Content-Length headers disagree")
        return number(values[0], "Content-Length")

    @property
    def content_type(self) -> str:
        return "".join((self.get("content-type") or "").partition(";")[0].lower().split())

    def trim(self) -> None:
        """Cut a datagram's body to its Content-Length (section 18.3)."""
        length = self.content_length
        if length is not None and length != len(self.body):
            if length > len(self.body):
                raise Malformed("the body is shorter than Content-Length")
            self.body = self.body[:length]


class Request(Message):
    __slots__ = ("method", "uri", "version")

    def __init__(self, method: str, uri: str, version: str, headers: Headers, body: bytes) -> None:
        self.method, self.uri, self.version = method, uri, version
        self.headers, self.body = headers, body

    def check(self) -> None:
        """Refuse a request that lacks what section 8.1.1 requires."""
        if self.version != "2.0":
            raise SipError(505)
        for name in _REQUIRED:
            if len(values := self.headers.get(name, ())) != 1 or not values[0]:
                raise Malformed(f"there must be one {name.title()} header")
        if _read_cseq(self.headers["cseq"][0])[1] != self.method:
            raise Malformed("CSeq names another method")
        if self.body or self.headers.get("content-length") != ("0",):
            self.trim()


class Response(Message):
    __slots__ = ("reason", "status")

    def __init__(self, status: int, reason: str, headers: Headers, body: bytes) -> None:
        self.status, self.reason = status, reason
        self.headers, self.body = headers, body


def decode(data: bytes) -> str:
    """Header text. Bytes that are not UTF-8 survive, so that what we echo is what was sent."""
    return data.decode("utf-8", "surrogateescape")


def encode(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


@lru_cache(maxsize=256)
def _long_names(written: tuple[str, ...]) -> tuple[str, ...]:
    """Cached, since a kind of phone always writes the same headers in the same order."""
    return tuple(_COMPACT.get(name := each.rstrip().lower(), name) for each in written)


def _split(text: str) -> list[str]:
    """The first line, and then each header's name and value."""
    parts = _HEADER.split(text)
    if not text.count("\n") == text.count("\r") == len(parts) // 2:
        parts = _HEADER.split(text := _FOLD.sub(" ", text))
        # A lone CR or LF in a value that we echo would start a header of the sender's making.
        if not text.count("\n") == text.count("\r") == text.count("\r\n"):
            raise Malformed("a line does not end with CRLF")
        if text.count("\n") != len(parts) // 2:
            raise Malformed("a header line has no colon")
    return parts


def parse(data: bytes) -> Request | Response:
    """Read a message. Its body is all that follows the headers: see `Message.trim`."""
    head, blank, body = data.lstrip(b"\r\n").partition(b"\r\n\r\n")
    if not blank:
        raise Malformed("the headers do not end with an empty line")
    if len(head) > MAX_HEAD:
        raise SipError(513, f"the headers are longer than {MAX_HEAD} bytes")
    parts = _split(decode(head))
    read = _long_names if len(parts) < 128 else _long_names.__wrapped__
    names, values = read(tuple(parts[1::2])), parts[2::2]
    values = [*map(str.rstrip, values, _BLANKS)]
    headers: Headers = dict(zip(names, zip(values), strict=True))
    if len(headers) < len(names):
        gathered: dict[str, list[str]] = {name: [] for name in headers}
        for name, value in zip(names, values, strict=True):
            gathered[name].append(value)
        headers.update(gathered)
    if found := _REQUEST_LINE.fullmatch(parts[0]):
        return Request(found[1], found[2], found[3], headers, body)
    if found := _STATUS_LINE.fullmatch(parts[0]):
        return Response(int(found[1]), found[2] or "", headers, body)
    raise Malformed("the first line is neither a request nor a status")


def header_lines(headers: Iterable[Header]) -> str:
    """Headers as text. Values come from `headers.quote` or from a parsed message."""
    lines = ""
    for name, value in headers:
        if "\r" in value or "\n" in value:
            raise ValueError(f"the {name} header would span lines")
        lines += f"{name}: {value}\r\n"
    return lines


def content(headers: Iterable[Header] = (), body: bytes = b"") -> bytes:
    """The end of a message: these headers, Content-Length, the empty line and the body."""
    return encode(f"{header_lines(headers)}Content-Length: {len(body)}\r\n\r\n") + body

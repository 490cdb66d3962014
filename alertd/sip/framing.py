"""Cuts a byte stream into messages and keep-alives (RFC 3261 section 18.3, RFC 5626 section 4.4)."""

from collections.abc import Iterator

from alertd.sip.errors import Malformed, SipError
from alertd.sip.message import MAX_HEAD, Request, Response, parse

PING = b"\r\n\r\n"
PONG = b"\r\n"


class Unframed(SipError):
    """The stream cannot be followed any further. `message` is what was read, if it can be answered."""

    def __init__(self, cause: SipError, message: Request | Response | None) -> None:
        super().__init__(cause.status, str(cause))
        self.message = message


class Framer:
    __slots__ = ("_buffer", "_length", "_max_body", "_message")

    def __init__(self, max_body: int) -> None:
        self._max_body = max_body
        self._buffer = bytearray()
        self._message: Request | Response | None = None
        self._length = 0

    @property
    def partial(self) -> bool:
        """Whether part of a message is waiting for the rest."""
        return self._message is not None or not PING.startswith(self._buffer[:4])

    def feed(self, data: bytes) -> Iterator[Request | Response | None]:
        """Yield each whole message, and None for each ping. Raises Unframed."""
        buffer = self._buffer
        buffer += data
        while True:
            if self._message is None:
                if buffer.startswith(PING):
                    del buffer[:4]
                    yield None
                    continue
                if PING.startswith(buffer[:4]):
                    return
                if buffer.startswith(PONG):
                    del buffer[:2]
                try:
                    self._read_head()
                except SipError as error:
                    raise Unframed(error, self._message) from None
            if self._message is None or len(buffer) < self._length:
                return
            message, self._message = self._message, None
            message.body = bytes(buffer[: self._length])
            del buffer[: self._length]
            yield message

    def _read_head(self) -> None:
        end = self._buffer.find(b"\r\n\r\n", 0, MAX_HEAD + 4)
        if end < 0:
            if len(self._buffer) >= MAX_HEAD + 4:
                raise SipError(513, f"the headers are longer than {MAX_HEAD} bytes")
            return
        self._message = parse(bytes(self._buffer[: end + 4]))
        del self._buffer[: end + 4]
        length = self._message.content_length
        if length is None:
            raise Malformed("Content-Length is required on a stream")
        if length > self._max_body:
            raise SipError(413, f"the body is longer than {self._max_body} bytes")
        self._length = length

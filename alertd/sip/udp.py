"""The UDP socket, read and written many datagrams at a time."""

import ctypes
import errno
import mmap
import socket
import sys
from collections.abc import Sequence

import numpy as np

from alertd.sip.flow import PEER_SIZE, Peer, pack, unpack

BATCH = 128
_SLOT = 65536
_BUSY = (errno.EAGAIN, errno.ENOBUFS, errno.EINTR)
_SOCKET_BUFFER = 16 * 1024 * 1024  # the system grants what it allows

# struct iovec and struct mmsghdr on 64-bit Linux.
_IOVEC = np.dtype([("base", "u8"), ("length", "u8")])
_MMSGHDR = np.dtype(
    {
        "names": ["name", "namelen", "iov", "iovlen", "length"],
        "formats": ["u8", "u4", "u8", "u8", "u4"],
        "offsets": [0, 8, 16, 24, 56],
        "itemsize": 64,
    }
)


class Datagrams:
    """One system call a datagram, which works everywhere."""

    def __init__(self, sock: socket.socket) -> None:
        self.socket = sock
        self.errors = 0
        self._ipv6 = sock.family == socket.AF_INET6
        self._sources: list[tuple[str, int]] = []
        sock.setblocking(False)
        for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
            for size in (_SOCKET_BUFFER, _SOCKET_BUFFER // 4, _SOCKET_BUFFER // 16):
                try:
                    sock.setsockopt(socket.SOL_SOCKET, option, size)
                except OSError:
                    continue  # BSD refuses a size that Linux would trim
                break

    def peer(self, host: str, port: int) -> Peer:
        """A host and port as this socket names them."""
        return pack(f"::ffff:{host}" if self._ipv6 and ":" not in host else host, port)

    def receive(self) -> list[bytes]:
        """Up to BATCH waiting datagrams."""
        datagrams: list[bytes] = []
        self._sources.clear()
        while len(datagrams) < BATCH:
            try:
                data, source = self.socket.recvfrom(_SLOT)
            except OSError:
                break
            datagrams.append(data)
            scope = f"%{source[3]}" if self._ipv6 and source[3] else ""
            self._sources.append((source[0].partition("%")[0] + scope, source[1]))
        return datagrams

    def source(self, position: int) -> Peer:
        """Where a datagram of the last `receive` came from."""
        return pack(*self._sources[position])

    def send(self, datagrams: Sequence[bytes], peers: Sequence[Peer]) -> int:
        """How many are dealt with. The rest must wait until the socket can be written."""
        for done, (data, peer) in enumerate(zip(datagrams, peers, strict=True)):
            host, port = unpack(peer)
            try:
                self.socket.sendto(data, (f"::ffff:{host}" if self._ipv6 and ":" not in host else host, port))
            except OSError as error:
                if error.errno in _BUSY:
                    return done
                self.errors += 1  # as good as lost on the way
        return len(datagrams)


class _Vector:
    """The arguments of one sendmmsg or recvmmsg, linked up once."""

    def __init__(self) -> None:
        self.names = np.zeros(BATCH * PEER_SIZE, "u1")
        self.iov = np.zeros(BATCH, _IOVEC)
        self.headers = np.zeros(BATCH, _MMSGHDR)
        self.headers["name"] = self.names.ctypes.data + PEER_SIZE * np.arange(BATCH)
        self.headers["namelen"] = PEER_SIZE
        self.headers["iov"] = self.iov.ctypes.data + _IOVEC.itemsize * np.arange(BATCH)
        self.headers["iovlen"] = 1
        self.address = self.headers.ctypes.data
        self.peers = memoryview(self.names.data)


class BatchedDatagrams(Datagrams):
    """Linux's sendmmsg and recvmmsg: one system call a batch."""

    def __init__(self, sock: socket.socket) -> None:
        super().__init__(sock)
        libc = ctypes.CDLL(None, use_errno=True)
        self._sendmmsg, self._recvmmsg = libc.sendmmsg, libc.recvmmsg
        self._sendmmsg.argtypes = [ctypes.c_int, ctypes.c_void_p, ctypes.c_uint, ctypes.c_int]
        self._recvmmsg.argtypes = [*self._sendmmsg.argtypes, ctypes.c_void_p]
        self._out, self._in = _Vector(), _Vector()
        self._slots = mmap.mmap(-1, BATCH * _SLOT, mmap.MAP_PRIVATE)  # only touched pages cost memory
        self._starts = range(0, BATCH * _SLOT, _SLOT)
        self._in.iov["base"] = np.frombuffer(self._slots, "u1").ctypes.data + np.array(self._starts)
        self._in.iov["length"] = _SLOT
        self._lengths = self._in.headers["length"]
        # Views through which a list of bytes objects is stored as pointers, with no copy.
        self._pointers = (ctypes.c_char_p * (2 * BATCH)).from_buffer(self._out.iov.data)
        self._sizes = self._out.iov["length"]

    def receive(self) -> list[bytes]:
        count = self._recvmmsg(self.socket.fileno(), self._in.address, BATCH, 0, None)
        if count <= 0:
            return []
        slots, self._names = self._slots, self._in.peers[: count * PEER_SIZE].tobytes()
        return [
            slots[at : at + n] for at, n in zip(self._starts, self._lengths[:count].tolist(), strict=False)
        ]

    def source(self, position: int) -> Peer:
        return Peer(self._names[position * PEER_SIZE : (position + 1) * PEER_SIZE])

    def send(self, datagrams: Sequence[bytes], peers: Sequence[Peer]) -> int:
        done = 0
        while batch := datagrams[done : done + BATCH]:
            count = len(batch)
            self._pointers[: 2 * count : 2] = [*batch]
            self._sizes[:count] = list(map(len, batch))
            self._out.peers[: count * PEER_SIZE] = b"".join(peers[done : done + count])
            sent = self._sendmmsg(self.socket.fileno(), self._out.address, count, 0)
            if sent < 0 and ctypes.get_errno() in _BUSY:
                break
            self.errors += sent < 0
            done += max(sent, 1)
        return done


def open_datagrams(sock: socket.socket, batched: bool = True) -> Datagrams:
    if batched and sys.platform == "linux" and sys.maxsize > 2**32 and sys.byteorder == "little":
        return BatchedDatagrams(sock)
    return Datagrams(sock)

"""Connections that are idle, slow, too many or too large are cut, and the node serves on."""

import contextlib
import gzip
import select
import socket
import time

import pytest

from alertd.cap.xml import MAX_SIGNED
from tests.support.api import ApiNode, refusal
from tests.support.node import until


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    with ApiNode(
        tmp_path_factory.mktemp("strict") / "node", "[http]\nidle_seconds=2\nslow_seconds=2"
    ) as node:
        yield node


def connect(node, data=b""):
    sock = socket.create_connection((node.host, node.http_port), 30)
    sock.sendall(data)
    return sock


def post(node, header):
    lines = ["POST /v1/alerts HTTP/1.1", "Host: x", f"Authorization: Bearer {node.token}", header, "", ""]
    return "\r\n".join(lines).encode()


def until_cut(sock):
    """All that the node sends before it closes. A socket that stays open times out."""
    data = b""
    with sock, contextlib.suppress(ConnectionError):
        while more := sock.recv(65536):
            data += more
    return data


def test_idle_connections_are_cut(strict):
    silent, served = connect(strict), connect(strict, b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n")
    assert until_cut(silent) == b""
    assert until_cut(served).startswith(b"HTTP/1.1 200")


def test_a_head_that_trickles_in_is_cut(strict):
    with connect(strict, b"GET /healthz HTTP/1.1\r\nX: ") as sock, pytest.raises(ConnectionError):
        for _ in range(300):
            sock.sendall(b"x")
            time.sleep(0.1)


def test_a_body_that_stalls_gets_408_and_holds_up_nobody(strict):
    sock = connect(strict, post(strict, "Content-Length: 100") + b"{")
    assert strict.publish()
    answer = until_cut(sock)
    assert answer.startswith(b"HTTP/1.1 408") and b"application/problem+json" in answer


def test_an_oversized_body_is_refused_before_it_is_sent(strict):
    with connect(strict, post(strict, f"Content-Length: {10**12}")) as sock:
        assert sock.recv(65536).startswith(b"HTTP/1.1 413")


def test_an_endless_chunked_body_is_refused(strict):
    chunk = b"10000\r\n" + b"<" * 0x10000 + b"\r\n"
    with connect(
        strict, post(strict, "Transfer-Encoding: chunked") + chunk * (MAX_SIGNED // 0x10000 + 2)
    ) as sock:
        assert sock.recv(65536).startswith(b"HTTP/1.1 413")


def test_a_compressed_body_is_measured_unpacked(strict):
    def send(body):
        return strict.post("/v1/alerts", body, headers={"Content-Encoding": "gzip"})

    assert send(gzip.compress(b'{"event": "TOR", "area": "036061"}')).status == 201
    assert refusal(send(gzip.compress(b"<" * 4 * MAX_SIGNED))) == (413, "body")
    assert refusal(send(b"not gzip")) == (400, "body")


@pytest.mark.parametrize(
    "head",
    [
        b"GET /" + b"a" * 9000 + b" HTTP/1.1\r\nHost: x\r\n\r\n",
        b"GET /healthz HTTP/1.1\r\nHost: x\r\nX: " + b"a" * 9000 + b"\r\n\r\n",
        b"GET /healthz HTTP/1.1\r\nHost: x\r\n" + b"X: a\r\n" * 200 + b"\r\n",
        b"POST /v1/alerts HTTP/1.1\r\nHost: x\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n",
        b"\x16\x03\x01\x02\x00\x01\x00\r\n\r\n",
    ],
    ids=["target", "header", "headers", "two lengths", "tls"],
)
def test_an_oversized_or_malformed_head_is_refused(strict, head):
    assert until_cut(connect(strict, head)).split()[1] == b"400"


def test_excess_connections_go_and_a_publisher_still_gets_in(tmp_path):
    with ApiNode(tmp_path / "node", "[http]\nmax_connections=5") as node, contextlib.ExitStack() as stack:
        crowd = [stack.enter_context(connect(node)) for _ in range(20)]
        until(lambda: len(select.select(crowd, [], [], 0)[0]) >= 15, "the excess to be cut")
        assert len(select.select(crowd, [], [], 0)[0]) == 15
        assert node.publish()

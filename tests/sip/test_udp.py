import select
import socket

import pytest

from alertd.errors import InputError
from alertd.sip.flow import unpack
from alertd.sip.sockets import bind, read_address
from alertd.sip.udp import BATCH, open_datagrams


@pytest.mark.parametrize("batched", [True, False])
@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
def test_batched_and_portable_sockets_carry_the_same(host, batched):
    with bind(host, 0, socket.SOCK_DGRAM, "a") as one, bind(host, 0, socket.SOCK_DGRAM, "b") as other:
        sender, receiver = open_datagrams(one, batched), open_datagrams(other, batched)
        datagrams = [b"\0%d\0" % number for number in range(BATCH + 9)] + [b"x" * 60_000]
        unsendable = [b"x" * 70_000]
        outgoing = datagrams[:5] + unsendable + datagrams[5:]
        peers = [sender.peer(*other.getsockname()[:2])] * len(outgoing)
        assert (sender.send(outgoing, peers), sender.errors) == (len(outgoing), 1)
        received = []
        while len(received) < len(datagrams) and select.select([other], [], [], 10)[0]:
            received += receiver.receive()
            assert receiver.source(0) == receiver.peer(*one.getsockname()[:2])
            assert unpack(receiver.source(0)) == one.getsockname()[:2]
        assert (received, receiver.receive()) == (datagrams, [])


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("0.0.0.0:5070", ("0.0.0.0", 5070)),
        ("[::1]:1", ("::1", 1)),
        ("alerts.example.org", ("alerts.example.org", 5060)),
        ("5070", ("127.0.0.1", 5070)),
        (":5070", ("127.0.0.1", 5070)),
    ],
)
def test_addresses(text, address):
    assert read_address(text, 5060, "sip") == address


@pytest.mark.parametrize("text", ["", "::1", "host:99999", "host:port", "sip:host:5060"])
def test_a_bad_address_is_refused_by_name(text):
    with pytest.raises(InputError, match=r"^sip: "):
        read_address(text, 5060, "sip")

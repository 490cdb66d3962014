"""The short way to a 401 must agree with the long one, or stand aside."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from alertd.sip.authenticator import Authenticator
from alertd.sip.challenger import Challenger
from alertd.sip.digest import answer
from alertd.sip.flow import Flow, pack
from alertd.sip.message import parse
from alertd.sip.transaction import ServerTransactions

PEER = pack("192.0.2.9", 40_000)
SERVER = Authenticator("realm", ["MD5", "SHA-256"])
CHALLENGE = Challenger(SERVER, "cap")
LINES = [
    "Via: SIP/2.0/UDP 10.0.0.2:5060;rport;branch=z9hG4bK1",
    'From: "Ann" <sip:ann@example.org>;tag=1',
    "To: <sip:alerts@example.org;area=036061>",
    "Call-ID: call@10.0.0.2",
    "CSeq: 1 SUBSCRIBE",
    "Event: cap",
    "Contact: <sip:ann@10.0.0.2>",
    "Content-Length: 0",
]


def request(lines):
    return "\r\n".join(["SUBSCRIBE sip:alerts@example.org SIP/2.0", *lines, "", ""]).encode()


def the_long_way(data, salt):
    sent, message = [], parse(data)
    table = ServerTransactions(lambda response, peer, *_: sent.append((response, peer)))
    transaction = table.begin(message, Flow(PEER, "192.0.2.9", 40_000))
    message.check()
    assert (message["event"], message.get("authorization"), message.get("require")) == ("cap", None, None)
    transaction.tag = salt
    transaction.refuse(SERVER.challenge(PEER.hex(), salt.decode(), 0))
    return sent


def assert_agrees(data, response):
    salt = re.search(rb'nonce=".{8}(.{8})', response)[1]
    assert the_long_way(data, salt) == [(response, PEER)]


@given(st.permutations(LINES), st.sampled_from(["", ";tag=ours"]))
def test_a_usual_request_is_answered_in_any_order(lines, tag):
    data = request(line + tag * line.startswith("To") for line in lines)
    assert_agrees(data, CHALLENGE(data, PEER, 0))


@given(st.integers(0, len(request(LINES))), st.integers(0, 2), st.text(' \t\r\n;,:<>"=%aA0é', max_size=3))
def test_a_damaged_request_gets_the_same_answer_or_none(at, cut, inserted):
    data = request(LINES)[:at] + inserted.encode() + request(LINES)[at + cut :]
    if response := CHALLENGE(data, PEER, 0):
        assert_agrees(data, response)


@pytest.mark.parametrize(
    "lines",
    [
        *([*LINES, line] for line in LINES[:6]),
        *([each for each in LINES if each != line] for line in LINES[:6]),
        *([*LINES, line] for line in ("AUTHORIZATION: Digest x", "Require: x", " folded", "l: 9")),
        [LINES[0].replace(";rport", ""), *LINES[1:]],
        [LINES[0].replace("5060", "99999"), *LINES[1:]],
    ],
)
def test_anything_else_is_left_to_the_parser(lines):
    assert CHALLENGE(request(lines), PEER, 0) is None


def test_its_nonce_is_good_and_differs_between_requests_but_not_retransmissions():
    first, again, other = (
        CHALLENGE(request([*LINES, f"Expires: {expires}"]), PEER, 0) for expires in (60, 60, 61)
    )
    assert first == again != other
    proof = answer(parse(first).headers["www-authenticate"], "ann", "secret", "SUBSCRIBE", "sip:alerts")
    assert SERVER.credentials([proof], PEER.hex(), "00000000", 1)["username"] == "ann"

"""Messages, header values and stream framing."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from alertd.sip.digest import read_fields
from alertd.sip.errors import Malformed, SipError
from alertd.sip.framing import Framer, Unframed
from alertd.sip.headers import Address, Uri, Via, dequote, elements, quote, weighted
from alertd.sip.message import MAX_HEAD, Request, header_lines, parse
from tests.support.outside import corpus

SUBSCRIBE = (
    b"SUBSCRIBE sip:alerts@example.org;area=036061 SIP/2.0\r\n"
    b"Via: SIP/2.0/UDP 192.0.2.4:5062;branch=z9hG4bK77;rport\r\n"
    b'From: "Ann, at home" <sip:ann@example.org>;tag=1\r\n'
    b"To: <sip:alerts@example.org>\r\n"
    b"Call-ID: a@b\r\n"
    b"CSeq: 7 SUBSCRIBE\r\n"
    b"Content-Length: 4\r\n\r\nbody"
)


def read_everything(message):
    if isinstance(message, Request):
        message.check()
    addresses = [Address.parse(value) for name in ("contact", "route") for value in message.all(name)]
    return message.cseq, message.from_, message.to, [Via.parse(via) for via in message.all("via")], addresses


@pytest.mark.parametrize("path", corpus("sip/*.dat"))
def test_valid_torture_messages_are_read_whole(path):
    message = parse(path.read_bytes())
    (_, method), sender, recipient, vias, _ = read_everything(message)
    assert vias and ":" in sender.uri and ":" in recipient.uri
    if isinstance(message, Request):
        assert method == message.method
        assert Uri.parse(message.uri).host
        assert len(message.body) == message.content_length


def test_compact_folded_and_oddly_spaced_headers():
    message = parse(
        b"\r\nSUBSCRIBE sip:alerts@h SIP/2.0\r\nv:  SIP / 2.0\r\n /UDP h1 ;\r\n\tbranch = z9hG4bK1 ,\r\n"
        b" SIP/2.0/TCP [::1]:99\r\nF : sip:a@h ; tag = 9\r\nT:\r\n <sip:b@h>\r\ni: c\r\n"
        b"cSEQ: 0009\r\n SUBSCRIBE\r\no: common-alerting-protocol\r\nl: 0\r\n\r\n"
    )
    cseq, sender, recipient, vias, _ = read_everything(message)
    assert (cseq, sender, recipient) == ((9, "SUBSCRIBE"), ("sip:a@h", "9"), ("sip:b@h", None))
    assert message["event"] == "common-alerting-protocol"
    vias = [(*via[:3], via.parameters) for via in vias]
    assert vias == [("UDP", "h1", None, {"branch": "z9hG4bK1"}), ("TCP", "::1", 99, {})]


@pytest.mark.parametrize(
    ("rest", "asked"),
    [(";rport", True), ("; RPort = 5;x", True), (";rports", False), (';x=";rport;"', False), ("", False)],
)
def test_rport_is_found_only_as_a_parameter(rest, asked):
    assert Via.parse(f"SIP/2.0/UDP h{rest}").has_rport == asked


def test_uri_keeps_repeated_parameters_and_unescapes():
    assert Uri.parse("SIP:a%20b;x=1:secret@[2001:DB8::1]:5070;Area=1+2;area=%33;lr?h=v") == (
        "sip", "a b;x=1", "2001:db8::1", 5070, (("area", "1+2"), ("area", "3"), ("lr", "")),
    )  # fmt: skip


def test_commas_inside_quotes_and_brackets_do_not_split():
    assert elements(r'"a, \"b" <sip:x,y@h>, <sip:z@h>') == [r'"a, \"b" <sip:x,y@h>', "<sip:z@h>"]


def test_a_tag_inside_a_display_name_or_uri_is_not_the_tag():
    assert Address.parse('"x;tag=1" <sip:a@h;tag=2>').tag is None


def test_accept_ranges_have_their_weights():
    assert weighted("Text/Plain;q=0.5, application / jose") == (("text/plain", 0.5), ("application/jose", 1))


@pytest.mark.parametrize(
    ("old", "new", "status"),
    [
        (b"CSeq: 7 SUBSCRIBE", b"CSeq: 7 INVITE", 400),
        (b"CSeq: 7", b"CSeq: 99999999999", 400),
        (b"Call-ID: a@b\r\n", b"", 400),
        (b"Call-ID: a@b", b"Call-ID: a@b\r\ni: c", 400),
        (b"Call-ID: a@b", b"Call-ID: a\nX-Injected: 1", 400),
        (b"Length: 4", b"Length: 5", 400),
        (b"Length: 4", b"Length: -1", 400),
        (b"Length: 4", b"Length: 4\r\nl: 3", 400),
        (b" SIP/2.0\r\n", b" SIP/7.0\r\n", 505),
        (b"a@b", b"a" * MAX_HEAD, 513),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_bad_requests_are_refused_with_their_status(old, new, status):
    with pytest.raises(SipError) as refusal:
        parse(SUBSCRIBE.replace(old, new)).check()
    assert refusal.value.status == status


@given(
    st.lists(st.tuples(st.integers(0, len(SUBSCRIBE)), st.integers(0, 4), st.binary(max_size=4)), max_size=4)
)
def test_damage_is_read_or_refused_and_never_spans_lines(edits):
    data = SUBSCRIBE
    for at, length, insert in edits:
        data = data[:at] + insert + data[at + length :]
    with contextlib.suppress(SipError):
        message = parse(data)
        assert not any("\r" in value or "\n" in value for line in message.headers.values() for value in line)
        read_everything(message)


@given(st.text())
def test_any_text_can_be_quoted_in_a_header(text):
    line = header_lines([("Warning", quote(text))])
    assert len(line.splitlines()) == 1
    assert dequote(quote(text)) == text or not text.isprintable()


@given(st.lists(st.sampled_from([SUBSCRIBE, b"\r\n\r\n"]), max_size=6), st.integers(1, 400))
def test_framing_does_not_depend_on_how_the_stream_is_cut(parts, step):
    stream, framer = b"".join(parts), Framer(100)
    found = [each for at in range(0, len(stream), step) for each in framer.feed(stream[at : at + step])]
    assert [each and each.body for each in found] == [
        b"body" if part == SUBSCRIBE else None for part in parts
    ]
    assert not framer.partial


@pytest.mark.parametrize(
    ("data", "status"),
    [
        (SUBSCRIBE.replace(b"Length: 4", b"Length: 101"), 413),
        (SUBSCRIBE.replace(b"Content-Length: 4\r\n", b""), 400),
        (b"x" * (MAX_HEAD + 4), 513),
    ],
    ids=["body", "length", "head"],
)
def test_a_stream_is_refused_before_its_excess_arrives(data, status):
    with pytest.raises(Unframed) as refusal:
        list(Framer(100).feed(data))
    assert refusal.value.status == status


def test_a_port_out_of_range_is_malformed():
    with pytest.raises(Malformed, match="70000"):
        Via.parse("SIP/2.0/UDP h:70000")


@given(st.lists(st.sampled_from(["a", "B", "=", '="', '"', '", ', ",", " ", "x=y", 'c="d"']), max_size=12))
def test_digest_fields_read_the_same_by_the_remembered_layout(pieces):
    value = "Digest " + "".join(pieces)
    assert read_fields(value) == read_fields(value + "," * 1024)  # too long to be remembered

"""Each subscriber gets the best form that it accepts and its transport carries."""

import base64
import hashlib
import re
import socket

import pytest
from jwcrypto import jwk, jws

from tests.support.cap import alert, geocode, info
from tests.support.phone import Message

CAP, JOSE, TEXT = "application/common-alerting-protocol+xml", "application/jose", "text/plain"
LINK = "message/external-body"
WORDY = {
    "headline": "Très " * 30,
    "description": "é" * 9000,
    "instruction": "Go to the cellar. " + "避難" * 900,
}


def test_the_choice_of_form(node):
    choices = [
        (None, False, CAP),
        ("application/cap+xml", False, "application/cap+xml"),
        (f"{CAP}, {TEXT}, {JOSE}", False, JOSE),
        (f"{CAP}, {TEXT}, {JOSE}", True, CAP),
        (f"{CAP}, {LINK}", False, LINK),
        (f"{CAP}, {TEXT}", False, TEXT),
        (f"{CAP};q=0.2, {JOSE};q=0.5, TEXT/*", True, TEXT),
        ("*/*", True, CAP),
        (f"*/*, {JOSE};q=0", False, TEXT),
    ]
    phones = [node.subscribed(accept=accept, tcp=tcp) for accept, tcp, _ in choices]
    node.publish()
    assert [phone.notify()["Content-Type"].split(";")[0] for phone in phones] == [
        form for *_, form in choices
    ]


@pytest.mark.parametrize("routes", [None, "<sip:edge.example.org;lr;ftag=1234567890abcdef>"])
def test_a_summary_fits_a_datagram_is_plain_jose_and_links_by_hash(node, routes):
    phone = node.phone()
    phone.subscribe(Accept=JOSE, Record_Route=routes, Call_ID="c" * 60)
    node.publish(alert(info(**WORDY)))
    message = phone.alert()
    assert len(message.raw) <= 1300
    jws.JWS().deserialize(message.text, jwk.JWK.from_pem(node.certificate.read_bytes()))
    claims = message.claims
    assert claims["event"] == "Tornado Warning" and claims["instruction"].startswith("Go to the cellar.")
    digest = hashlib.sha256(node.get(claims["url"]).body).digest()
    assert base64.urlsafe_b64decode(claims["sha256"] + "=") == digest


def test_indirection_leads_to_the_document(node):
    phone, whole = node.subscribed(accept=LINK), node.subscribed(tcp=True)
    node.publish(alert(info(**WORDY)))
    message, document = phone.notify(), whole.notify().body
    given = dict(re.findall(r';([\w-]+)="?([^";]+)', message["Content-Type"]))
    assert len(message.raw) <= 1300
    assert node.get(given["URL"]).body == document
    assert (given["access-type"], given["size"], given["expiration"][-3:]) == (
        "URL",
        str(len(document)),
        "GMT",
    )
    assert message.text.startswith(f"Content-Type: {CAP}\r\nContent-ID: <")


def test_text_fits_what_phones_can_take(node):
    datagram, stream = node.subscribed(accept=TEXT), node.subscribed(accept=TEXT, tcp=True)
    node.publish(alert(info(**WORDY)))
    short, longer = datagram.notify(), stream.notify()
    assert len(short.raw) <= 1300 < len(longer.raw) <= 4000
    assert "Go to the cellar." in short.text and node.url in short.text


def test_text_is_in_the_subscribers_language(node):
    node.account("maria", "--language", "es")
    by_header = node.phone()
    by_header.subscribe(Accept=TEXT, Accept_Language="de, es-MX;q=0.8, en;q=0.1")
    spanish = [by_header, node.subscribed("lang=es", accept=TEXT), node.subscribed(user="maria", accept=TEXT)]
    english = [node.subscribed(accept=TEXT), node.subscribed("lang=ko", "maria", accept=TEXT)]
    node.publish(
        alert(info(code="TOR"), info(None, "Tornado", "TOR", language="es-US", instruction="Refúgiese."))
    )
    assert ["Refúgiese." in phone.alert().text for phone in spanish + english] == [True] * 3 + [False] * 2


def test_each_reads_the_instruction_for_their_own_place(node):
    coast, inland = (node.subscribed(f"area={area}", accept=TEXT) for area in ("036047", "036061"))
    node.publish(
        alert(
            info(geocode("SAME", "036047"), instruction="Leave now."),
            info(geocode("SAME", "036061"), instruction="Stay in.", severity="Moderate"),
        )
    )
    assert "Leave now." in coast.notify().text
    assert "Stay in." in inland.notify().text


@pytest.mark.parametrize("size", [100, 170_000], ids=["unanswered", "beyond any datagram"])
def test_a_udp_phone_that_takes_only_cap_is_reached_by_tcp(node, size):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        phone = node.phone(port=listener.getsockname()[1])
        phone.subscribe()
        phone.notify()
        published = node.publish(description="x" * size)
        if size < 60_000:
            assert phone.notify(None).body
        listener.settimeout(30)
        with listener.accept()[0] as connection:
            data = b""
            while not data.endswith(b"</alert>"):
                data += connection.recv(1 << 20)
            message = Message(data)
            assert message["Via"].startswith("SIP/2.0/TCP") and len(message.element("description")) == size
            connection.sendall(message.answer())
            node.deliveries(published, delivered=1)


def test_what_cannot_be_delivered_is_counted_with_its_cause(node):
    with socket.socket() as closed_port:
        closed_port.bind(("127.0.0.1", 0))
        udp_only = node.subscribed(port=closed_port.getsockname()[1])
        fussy, gone = node.subscribed(tcp=True), node.subscribed("area=036000", tcp=True)
        gone.close()
        published = node.publish(description="x" * 170_000)
        fussy.notify(415)
        counts = node.deliveries(published, matched=3, failed=3, pending=0, delivered=0)
    assert counts["causes"] == {"too_large": 1, "refused": 1, "disconnected": 1}
    node.publish(headline="small")
    assert udp_only.notify().element("headline") == "small"

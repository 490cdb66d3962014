"""RFC 3261 and RFC 6665 as a phone meets them."""

import socket
import struct

import pytest

from tests.support.node import Node, until

transports = pytest.mark.parametrize("tcp", [False, True], ids=["udp", "tcp"])


@pytest.fixture(scope="module")
def quiet(tmp_path_factory):
    """A node on which nothing is published."""
    with Node(tmp_path_factory.mktemp("quiet") / "node", "[sip]\nmin_expires = 2") as node:
        yield node


@transports
def test_subscribe_refresh_and_unsubscribe(node, tcp):
    phone = node.subscribed("area=036061;event=TOR", tcp=tcp)
    node.publish(headline="first")
    assert phone.notify().element("headline") == "first"

    assert phone.subscribe(Expires=600)["Expires"] == "600"
    refreshed = phone.notify()
    assert refreshed.body == b""
    assert 590 < int(refreshed["Subscription-State"].removeprefix("active;expires=")) <= 600
    node.publish(area="036047")
    node.publish(event="FFW")
    node.publish(headline="second")
    assert [message.element("headline") for message in phone.drain()] == ["second"]

    assert phone.subscribe(Expires=0)["Expires"] == "0"
    assert phone.notify()["Subscription-State"] == "terminated;reason=timeout"
    assert phone.subscribe().status == 481
    node.deliveries(node.publish(), matched=0)


def test_a_refresh_may_change_the_filter_and_gets_what_is_in_force_there(node):
    phone = node.subscribed("area=036061")
    node.publish(area="036047", headline="Brooklyn")
    assert phone.subscribe("area=036047").status == 200
    assert phone.notify().element("headline") == "Brooklyn"
    node.publish(area="036061")
    assert phone.drain() == []


def test_a_fetch_gets_everything_in_force_and_leaves_nothing(node):
    node.publish(event="FFA", headline="watch")
    node.publish(headline="warning")
    phone = node.phone()
    assert phone.subscribe("area=036061", Expires=0).status == 200
    messages = [phone.notify(), phone.notify()]
    assert [message.element("headline") for message in messages] == ["warning", "watch"]
    assert messages[1]["Subscription-State"] == "terminated;reason=timeout"
    assert node.metric("alertd_subscriptions") == 0


def test_a_subscription_expires(quiet):
    phone = quiet.phone()
    assert phone.subscribe(Expires=2).status == 200
    assert phone.notify()["Subscription-State"].startswith("active")
    assert phone.notify()["Subscription-State"] == "terminated;reason=timeout"
    assert phone.subscribe().status == 481


@pytest.mark.parametrize(("asked", "granted"), [(None, "3600"), (10**12, "86400"), (61, "61")])
def test_expiry_is_never_lengthened(quiet, asked, granted):
    assert quiet.phone().subscribe(Expires=asked)["Expires"] == granted


XML = {"Content_Type": "application/simple-filter+xml"}


@pytest.mark.parametrize(
    ("options", "status", "header", "says"),
    [
        ({"Event": "presence"}, 489, "Allow-Events", "common-alerting-protocol"),
        ({"Event": None}, 489, "Allow-Events", "common-alerting-protocol"),
        ({"Accept": "application/pidf+xml"}, 406, "Accept", "text/plain"),
        ({"Accept": "text/plain;q=0"}, 406, "Accept", "application/jose"),
        ({"Expires": 1}, 423, "Min-Expires", "2"),
        ({"Expires": "soon"}, 400, "Warning", "Expires"),
        ({"Require": "100rel"}, 420, "Unsupported", "100rel"),
        ({"Contact": None}, 400, "Warning", "Contact"),
        ({"Contact": "*"}, 400, "Warning", "address"),
        ({"Call_ID": None}, 400, "Warning", "Call-Id"),
        ({"To": "<sip:alerts@h>;tag=gone"}, 481, "To", "tag=gone"),
        ({"method": "INVITE"}, 405, "Allow", "SUBSCRIBE"),
        ({"method": "DANCE"}, 501, "Allow", "SUBSCRIBE"),
        ({"method": "CANCEL"}, 481, "CSeq", "CANCEL"),
        ({"uri": "tel:+15550100"}, 416, "To", "tag="),
        ({"uri": "sip:tornadoe@h"}, 404, "Warning", "tornadoe"),
        ({"wanted": "area=099999"}, 400, "Warning", "099999"),
        ({"wanted": "aera=036061"}, 400, "Warning", "aera"),
        ({"wanted": "severity=a%0d%0aX:%20y"}, 400, "Warning", "a  X: y"),
        ({"body": b"hello", "Content_Type": "text/plain"}, 415, "Accept", "simple-filter"),
        ({"body": b"<filter-set><filter><town/></filter></filter-set>", **XML}, 488, "Warning", "town"),
        ({"body": b"<filter-set>", **XML}, 488, "Warning", "XML"),
        ({"Resource_Priority": "ets.0"}, 403, "Warning", "Resource-Priority"),
        (
            {"Resource_Priority": "x.1", "Require": "resource-priority"},
            417,
            "Accept-Resource-Priority",
            "ets.0",
        ),
    ],
    ids=lambda value: str(value)[:40],
)
def test_each_refusal_has_its_status(quiet, options, status, header, says):
    response = quiet.phone().subscribe(**options)
    assert response.status == status
    assert says in response[header]


def test_an_old_cseq_in_a_dialog_is_refused(quiet):
    phone = quiet.subscribed()
    phone.cseq -= 2
    assert phone.subscribe(Call_ID=phone.call_id, Expires=0).status == 500


def test_a_repeated_request_gets_the_same_response_and_makes_one_subscription(node):
    phone = node.phone()
    request = phone.authorised(phone.uri())
    assert phone.exchange(request).raw == phone.exchange(request).raw
    assert node.metric("alertd_subscriptions") == 1


def test_an_unanswered_notify_is_sent_again(quiet):
    phone = quiet.phone()
    phone.subscribe()
    assert phone.notify(None).raw == phone.notify(repeats=True).raw


def test_compact_headers_and_an_event_id(quiet):
    phone = quiet.phone()
    request = phone.authorised(phone.uri(), Event="common-alerting-protocol;id=7")
    for long, short in (("Via", "v"), ("From", "f"), ("To", "t"), ("Call-ID", "i"), ("Event", "o")):
        request = request.replace(f"\n{long}:".encode(), f"\n{short}:\r\n\t".encode())
    assert phone.exchange(request).status == 200
    assert phone.notify()["Event"] == "common-alerting-protocol;id=7"


def test_a_phone_behind_nat_is_answered_and_notified_where_it_came_from(quiet):
    phone = quiet.phone()
    phone.address = "10.0.0.7:5060"
    response = phone.subscribe()
    assert f";received=127.0.0.1;rport={phone.port}" in response["Via"]
    assert phone.notify().first == "NOTIFY sip:alice@10.0.0.7:5060 SIP/2.0"


def test_without_rport_everything_goes_to_the_port_in_via(quiet):
    phone, sender = quiet.phone(), quiet.phone()
    phone.send = sender.send
    via = f"SIP/2.0/UDP {phone.address};branch=z9hG4bKold"
    assert phone.subscribe(Via=via).status == 200
    assert phone.notify().body == b""


def test_record_route_is_echoed_and_followed(quiet):
    phone = quiet.phone()
    routes = f"<sip:{phone.address};lr>, <sip:edge.example.org;lr>"
    assert phone.subscribe(Record_Route=routes)["Record-Route"] == routes
    assert phone.notify()["Route"] == routes


@transports
def test_options(quiet, tcp):
    phone = quiet.phone(tcp=tcp)
    response = phone.exchange(phone.build(phone.uri(), "OPTIONS"))
    assert (response.status, response["Allow-Events"]) == (200, "common-alerting-protocol")


def test_keep_alives(quiet):
    stream, datagram = quiet.phone(tcp=True), quiet.phone()
    stream.send(b"\r\n\r\n")
    assert stream.socket.recv(9) == b"\r\n"
    datagram.send(b"\r\n\r\n")
    datagram.send(b"\0\1\0\0\x21\x12\xa4\x42" + b"transaction!")
    datagram.socket.settimeout(15)
    reply = datagram.socket.recv(99)
    port, host = struct.unpack("!HI", reply[-6:])
    assert reply[:2] + reply[8:20] == b"\1\1transaction!"
    assert (socket.inet_ntoa((host ^ 0x2112A442).to_bytes(4)), port ^ 0x2112) == ("127.0.0.1", datagram.port)


def test_rubbish_is_dropped_and_the_node_goes_on(quiet):
    phone = quiet.phone()
    for data in (b"", b"\xff" * 60_000, b"SIP/2.0 200 OK\r\n\r\n", b"SUBSCRIBE sip:h SIP/2.0\r\n\r\n"):
        phone.send(data)
    assert phone.subscribe().status == 200


def test_a_dialog_can_move_from_udp_to_tcp(node):
    phone = node.subscribed()
    phone.tcp = True
    phone.connect()
    assert phone.drain() == []
    node.publish()
    assert phone.alert()["Via"].startswith("SIP/2.0/TCP")


def test_a_phone_that_has_forgotten_its_subscription_loses_it(node):
    phone = node.subscribed()
    alert = node.publish()
    phone.notify(481)
    assert node.deliveries(alert, failed=1)["causes"] == {"unsubscribed": 1}
    until(lambda: node.metric("alertd_subscriptions") == 0)


def test_ipv6(tmp_path):
    with Node(tmp_path / "node", host="::1") as node:
        phones = [node.subscribed(), node.subscribed(tcp=True)]
        node.publish()
        assert [phone.notify().element("event") for phone in phones] == ["Tornado Warning"] * 2
        assert phones[0].subscribe()["Contact"] == f"<sip:alerts@[::1]:{node.port}>"


def test_the_advertised_address_and_the_portable_socket(tmp_path):
    settings = '[sip]\nadvertise = "alerts.example.org:5070"\nbatch_system_calls = false'
    with Node(tmp_path / "node", settings) as node:
        phone = node.subscribed()
        node.publish()
        message = phone.notify()
        assert message["Contact"] == "<sip:alerts@alerts.example.org:5070>"
        assert message["Via"].startswith("SIP/2.0/UDP alerts.example.org:5070;")

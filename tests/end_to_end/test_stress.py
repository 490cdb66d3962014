"""Order and completeness under stress. How fast it all is belongs to the benchmarks."""

import socket

import pytest

from alertd.sip.endpoint import RETRY_AFTER
from alertd.sip.message import MAX_HEAD
from alertd.sip.tcp import MAX_BODY
from bench.crowd import Crowd
from tests.support.node import Node, until

COUNT = 600
EVERYONE = range(COUNT)


def crowd_on(node, **options):
    node.accounts([f"u{phone}" for phone in EVERYONE])
    crowd = Crowd((node.host, node.port), sockets=16, **options)
    crowd.subscribe(EVERYONE, lambda phone: "sip:alerts@127.0.0.1;area=036061")
    crowd.arrivals = []
    return crowd


def warn(node, crowd, mark, **form):
    hearing = crowd.expect(mark)
    return hearing, node.publish(identifier=f"~{mark}~", **form)


def reaches(crowd, hearing, count=COUNT):
    return crowd.listen_until(lambda: len(hearing.phones) >= count, 120)


@pytest.fixture
def slow_node(tmp_path):
    """Its fan-outs last long enough to act in the middle of one."""
    with Node(tmp_path / "node", "[sip]\nnotifies_per_second = 200") as node:
        yield node


def test_an_extreme_alert_overtakes_a_minor_one_while_http_and_subscribe_answer(slow_node):
    phone = slow_node.phone()
    with crowd_on(slow_node) as crowd:
        minor, _ = warn(slow_node, crowd, "minor", severity="Minor")
        assert reaches(crowd, minor, 1)
        assert phone.subscribe("area=006037").status == 200
        extreme, _ = warn(slow_node, crowd, "extreme")
        assert slow_node.metric("alertd_fanout_backlog") > 0
        assert reaches(crowd, extreme) and reaches(crowd, minor)
    marks = [mark for mark, _ in crowd.arrivals]
    assert (marks[0], marks[-1]) == ("minor", "minor")


def test_priority_goes_before_officials_and_officials_before_residents(node):
    node.accounts(["deputy", "chief", "sheriff"], role="official")
    claims = {"alice": None, "deputy": None, "sheriff": "ets.3, unknown.0", "chief": "ESNET.4"}
    phone = node.phone()  # one socket, so that the order of arrival is the order of sending
    for user, claim in claims.items():
        phone.user, phone.call_id, phone.to_tag, phone.last_cseq = user, user, None, None
        assert phone.subscribe(Resource_Priority=claim).status == 200
        phone.notify()
    node.publish()
    assert [phone.notify(repeats=True)["Call-ID"] for _ in claims] == ["chief", "sheriff", "deputy", "alice"]


def test_the_dead_hold_up_nobody(node):
    with crowd_on(node) as crowd:
        crowd.dead = {phone for phone in EVERYONE if phone % 10 < 3}
        living = COUNT - len(crowd.dead)
        for mark in "abc":
            hearing, published = warn(node, crowd, mark)
            assert reaches(crowd, hearing, living)
            node.deliveries(published, matched=COUNT, delivered=living, pending=len(crowd.dead))


def test_with_a_fifth_of_packets_lost_everyone_gets_every_alert(node):
    with crowd_on(node) as crowd:
        crowd.loss = 0.2
        hearings = [warn(node, crowd, mark)[0] for mark in "ab"]
        assert all(reaches(crowd, hearing) for hearing in hearings)
    assert node.metric('alertd_notifies_total{kind="retransmitted"}') > 0


def test_many_dialogs_share_a_connection_that_fills_up(node):
    with crowd_on(node, tcp=True) as crowd:
        hearing, published = warn(node, crowd, "large", description="x" * 170_000)
        assert reaches(crowd, hearing)
        node.deliveries(published, delivered=COUNT)
    assert hearing.repeats == 0


def test_a_storm_is_shed_with_spread_retries_while_alerts_flow(node):
    with crowd_on(node) as crowd, Crowd((node.host, node.port), sockets=4) as mob:
        hearing, _ = warn(node, crowd, "a")
        for _ in range(20):
            mob.storm(range(20_000))
            if mob.listen_until(lambda: len(mob.refusals) > 200, 0.5):
                break
        assert reaches(crowd, hearing)
    assert len(set(mob.refusals)) > 30
    assert RETRY_AFTER[0] <= min(mob.refusals) <= max(mob.refusals) <= RETRY_AFTER[1]


def is_cut(phone):
    with pytest.raises(ConnectionError):
        phone.receive(30)
    return True


def cuts(node, cause):
    return node.metric(f'alertd_connections_cut_total{{cause="{cause}"}}')


def test_idle_and_slow_connections_are_cut_and_subscribed_ones_are_not(tmp_path):
    with Node(tmp_path / "node", "[sip]\nidle_seconds = 3\nslow_seconds = 1") as node:
        subscriber, idle, slow = node.subscribed(tcp=True), node.phone(tcp=True), node.phone(tcp=True)
        slow.send(b"SUBSCRIBE sip:")
        assert is_cut(slow) and is_cut(idle)
        assert (cuts(node, "idle"), cuts(node, "slow")) == (1, 1)
        node.publish()
        assert subscriber.notify().body


def test_a_subscriber_that_stops_reading_is_cut_and_later_gets_what_it_missed(tmp_path):
    with Node(tmp_path / "node", "[sip]\nslow_seconds = 1") as node:
        phone = node.subscribed(tcp=True)
        phone.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        node.publish(description="x" * 5_000_000)
        until(lambda: cuts(node, "unread") == 1)
        phone.connect()
        assert [len(message.element("description")) for message in phone.drain()] == [5_000_000]


def test_oversized_messages_are_refused_at_once(node):
    body, head = node.phone(tcp=True), node.phone(tcp=True)
    assert body.exchange(body.build(body.uri(), Content_Length=MAX_BODY + 1)).status == 413
    head.send(b"x" * 2 * MAX_HEAD)
    assert is_cut(body) and is_cut(head)
    assert cuts(node, "oversized") == 2


def test_idlers_cannot_fill_the_connection_table(tmp_path):
    with Node(tmp_path / "node", "[sip]\nmax_connections = 3") as node:
        first = node.subscribed(tcp=True)
        idlers = [node.phone(tcp=True) for _ in range(5)]
        second = node.subscribed(tcp=True)
        assert is_cut(idlers[0])
        node.publish()
        assert first.notify().body and second.notify().body

"""The publisher and the subscriber on either side of a real node."""

import asyncio
import socket

import pytest

import alertd
from alertd import Publisher, Subscriber
from tests.client.stage import eventually, following, new_county, signed, warning
from tests.support.node import PASSWORD, Node


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("client") / "node") as running:
        running.account("ana", "--role", "official")
        running.first_key = running.certificate.read_bytes()
        yield running


@pytest.fixture
async def publisher(node):
    async with Publisher(node.url, node.token) as opened:
        yield opened


def subscriber(node, wanted, password=PASSWORD, **options):
    return Subscriber(
        f"sip:alerts@{node.sip};{wanted}", "ana", password, certificates=node.first_key, **options
    )


@pytest.mark.parametrize("transport", ["tcp", "udp"])
@pytest.mark.parametrize("accept", [None, "full", "summary", "link", "text"])
async def test_an_alert_its_update_and_its_cancel_arrive_in_every_form(node, publisher, transport, accept):
    county = new_county()
    async with subscriber(node, f"area={county};status=Test;transport={transport}", accept=accept) as alerts:
        first = await publisher.publish({"event": "TOR", "area": county, "status": "Test"})
        got = [await following(alerts)]
        second = await publisher.update(first.id, {"instruction": "Go to the cellar."})
        got.append(await following(alerts))
        third = await publisher.cancel(first.id, "It has passed.")
        got.append(await following(alerts))
    assert first.matched == 1
    assert [each.id for each in got] == [first.id, second.id, third.id]
    assert [each.msg_type for each in got] == ["Alert", "Update", "Cancel"]
    assert {(each.form, each.verified, each.status) for each in got} == {
        (accept or "full", accept != "text", "Test")
    }
    assert "Go to the cellar." in got[1].text
    assert (await publisher.preview({"event": "TOR", "area": county, "status": "Test"}))["matched"] == 0


@pytest.mark.parametrize(("accept", "transport"), [("full", "tcp"), ("link", "tcp"), (None, "udp")])
async def test_the_node_vouches_for_an_issuers_document(node, publisher, accept, transport):
    county = new_county()
    document = signed(warning(area=county, description="Long. " * 20_000), "stranger")
    await publisher.publish(document)
    async with subscriber(node, f"area={county};transport={transport}", accept=accept) as alerts:
        alert = await following(alerts)
    assert (alert.document, alert.verified, alert.signature) == (document, True, "untrusted")


async def test_a_private_document_is_fetched_with_the_account(node, publisher):
    county = new_county()
    async with subscriber(node, f"area={county}", accept="summary") as alerts:
        await publisher.publish({"event": "TOR", "area": county, "scope": "Private", "addresses": ["ana"]})
        alert = await alerts.complete(await following(alerts))
    assert "/v1/restricted/" in alert.url
    assert (alert.alert.addresses, alert.verified) == (("ana",), True)


@pytest.mark.parametrize(
    ("wanted", "password", "cause"),
    [("area=036061", "wrong", "wrong password"), ("aera=036061", PASSWORD, "aera")],
)
async def test_a_refusal_names_its_cause(node, wanted, password, cause):
    with pytest.raises(alertd.SubscriptionRefused, match=cause):
        async with asyncio.timeout(30), subscriber(node, wanted, password):
            pass


async def test_the_publisher_repeats_safely_lists_and_counts(node, publisher):
    county = new_county()
    form = {"event": "TOR", "area": county, "identifier": "twice"}
    async with subscriber(node, f"area={county}", expires=1) as alerts:  # too brief, so 423 first
        first, again = await publisher.publish(form), await publisher.publish(form)
        await following(alerts)
        node.deliveries(first.id, delivered=1)
    assert (again.id, again.repeated, first.repeated) == (first.id, True, False)
    assert (await publisher.deliveries(first.id))["delivered"] == 1
    other = await publisher.publish({"event": "SVR", "area": county})
    assert {each["id"] async for each in publisher.list(area=county, limit=1)} == {first.id, other.id}
    with pytest.raises(alertd.Conflict):
        await publisher.publish(form | {"headline": "Different"})
    with pytest.raises(alertd.InvalidAlert) as refusal:
        await publisher.publish(form | {"severity": "Dire"})
    assert refusal.value.field == "severity"


async def test_it_follows_a_rotation_and_outlives_a_crash(node, publisher, monkeypatch):
    monkeypatch.setattr("alertd.client.subscription.LONGEST_RETRY_AFTER", 1)
    county = new_county()
    async with subscriber(node, f"area={county}") as alerts:
        await asyncio.to_thread(node.run, "keys", "rotate", "--now")
        first = await publisher.publish({"event": "TOR", "area": county})
        assert (await following(alerts)).id == first.id
        node.kill()
        await eventually(lambda: not alerts.subscribed)
        await asyncio.to_thread(node.start)
        second = await publisher.publish({"event": "SVR", "area": county})
        assert (await following(alerts)).id == second.id
        assert alerts.rejected == 0


def has_ipv6():
    try:
        with socket.socket(socket.AF_INET6) as probe:
            probe.bind(("::1", 0))
    except OSError:
        return False
    return True


@pytest.mark.skipif(not has_ipv6(), reason="there is no IPv6 loopback")
async def test_ipv6(tmp_path):
    with Node(tmp_path / "node", host="::1") as node:
        node.account("ana")
        node.first_key = node.certificate
        async with Publisher(node.url, node.token) as publisher:
            published = await publisher.publish({"event": "TOR", "area": "036061"})
        for transport in ("tcp", "udp"):
            async with subscriber(node, f"transport={transport}") as alerts:
                alert = await following(alerts)
            assert (alert.id, alert.form) == (published.id, "full")

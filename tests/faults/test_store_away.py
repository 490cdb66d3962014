"""An outside Redis that is killed, frozen or emptied."""

import shutil

import pytest

from tests.faults.steps import HERE, heard, owed, publish, wait_unready
from tests.support.node import Node, until
from tests.support.redis import Redis


@pytest.fixture
def redis(tmp_path):
    with Redis(tmp_path / "redis") as running:
        yield running


@pytest.fixture
def node(tmp_path, redis):
    with Node(tmp_path / "node", redis=redis.url) as running:
        yield running


@pytest.mark.parametrize("how", ["killed", "frozen"])
def test_the_node_goes_on_with_what_it_holds_and_recovers(node, redis, how):
    phone, leaver = node.subscribed(), node.subscribed("area=036047")
    first, second = publish(node, "first"), publish(node, "second")
    unanswered = phone.notify(None)  # the second waits behind it

    with redis.away(how):
        refused = node.post("/v1/alerts", {"event": "TOR", "area": "036061", "identifier": "refused"})
        assert (refused.status, int(refused.headers["Retry-After"]) > 0) == (503, True)
        wait_unready(node)
        assert node.get("/healthz").status == 200
        phone.reply(unanswered)
        assert heard(phone) == "second"
        assert phone.subscribe("area=036061+036081").status == 200
        assert leaver.subscribe(Expires=0).status == 200
        assert leaver.notify()["Subscription-State"].startswith("terminated")
        newcomer = node.phone().subscribe(HERE)
        assert (newcomer.status, int(newcomer["Retry-After"]) > 0) == (503, True)

    node.wait_ready()
    for alert in (first, second):
        node.deliveries(alert, delivered=1)
    node.kill()  # what it did meanwhile has reached the store
    node.start()
    assert node.metric("alertd_subscriptions") == 1
    publish(node, "third", area="036081")
    assert owed(phone) == ["third"]


def test_a_redis_that_comes_back_empty_is_given_what_the_node_holds(node, redis):
    phone, old_token = node.subscribed(), node.token
    alert = publish(node, "in-force")
    assert heard(phone) == "in-force"

    with redis.away():
        shutil.rmtree(redis.folder / "appendonlydir")
        wait_unready(node)
    node.wait_ready()

    assert owed(phone) == []
    assert node.post("/v1/alerts", {}, old_token).status == 401  # tokens are held only by the store
    token = node.new_token("eoc")
    node.kill()
    node.start()
    assert node.get(f"/v1/alerts/{alert}").status == 200
    publish(node, "later", token=token)
    assert "later" in owed(phone)
    newcomer = node.phone()
    assert newcomer.subscribe(HERE).status == 200
    assert sorted(owed(newcomer)) == ["in-force", "later"]


def test_a_redis_that_is_flushed_under_the_node_is_filled_again(node, redis):
    phone = node.subscribed()
    publish(node, "in-force")
    assert heard(phone) == "in-force"
    redis.call("FLUSHALL")
    until(lambda: "the store is back" in node.log.read_text())
    assert owed(phone) == []
    assert [redis.call("HLEN", f"alertd:{key}") for key in ("accounts", "alerts")] == [1, 1]
    assert len(redis.call("KEYS", "alertd:subscriptions:*")) == 1

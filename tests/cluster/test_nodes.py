"""Two living nodes on one Redis."""

from tests.faults.steps import HERE, follow_up, heard, move, owed, publish, wait_serving
from tests.support.node import until


def stored(redis):
    return sum(redis.call("HLEN", key) for key in redis.call("KEYS", "alertd:subscriptions:*"))


def test_publish_on_either_and_deliver_from_both_once_each(pair):
    one, two = pair
    phones = [node.subscribed(tcp=tcp) for node in pair for tcp in (False, True)]
    alert = publish(one, "alert")
    assert [heard(phone) for phone in phones] == ["alert"] * 4
    cancel = follow_up(two, alert, "cancel", "cancel")
    assert [heard(phone) for phone in phones] == ["cancel"] * 4
    for node in pair:
        node.deliveries(alert, matched=4, delivered=4, pending=0)
        node.deliveries(cancel, matched=4, delivered=4, pending=0)
    assert [owed(phone) for phone in phones] == [[]] * 4
    for node in pair:
        assert node.get("/v1/trust.pem").body.count(b"BEGIN CERTIFICATE") == 2


def test_a_refresh_may_land_on_any_node(pair, redis):
    one, two = pair
    phones = [one.subscribed(), one.subscribed(tcp=True)]
    for turn, (old, new) in enumerate([(one, two), (two, one)]):
        alert = publish(one, f"alert-{turn}")
        for phone in phones:
            assert heard(phone) == f"alert-{turn}"
            before = phone.last_cseq
            move(phone, new)
            assert phone.subscribe().status == 200
            greeting = phone.notify()
            assert (greeting.body, new.sip in greeting["Contact"], greeting.cseq > before) == (
                b"",
                True,
                True,
            )
        wait_serving(old, 0)
        assert (new.metric("alertd_subscriptions"), stored(redis)) == (2, 2)
        new.deliveries(alert, matched=2, delivered=2)
    publish(two, "elsewhere", area="036047")  # the filter moved too
    follow_up(two, alert, "cancel", "cancel")
    for phone in phones:
        assert (heard(phone), owed(phone)) == ("cancel", [])


def test_what_one_node_could_not_deliver_follows_the_refresh(pair):
    one, two = pair
    phone = one.subscribed(tcp=True)
    ended = publish(one, "ended")
    assert heard(phone) == "ended"
    one.deliveries(ended, delivered=1)
    phone.close()
    follow_up(one, ended, "cancel", "cancel")
    publish(one, "missed")
    move(phone, two)
    assert sorted(owed(phone)) == ["cancel", "missed"]


def test_an_unsubscribe_may_land_on_any_node(pair, redis):
    one, two = pair
    phone = one.subscribed()
    move(phone, two)
    assert phone.subscribe(Expires=0).status == 200
    assert phone.notify()["Subscription-State"].startswith("terminated")
    for node in pair:
        wait_serving(node, 0)
    until(lambda: stored(redis) == 0)
    move(phone, one)
    assert phone.subscribe().status == 481


def test_accounts_and_tokens_are_obeyed_everywhere(pair):
    one, two = pair
    phones, token = [node.subscribed() for node in pair], one.new_token("county")
    publish(two, "alert", token=token, area="036047")
    one.run("tokens", "remove", "county")
    one.run("accounts", "remove", "alice")
    for node, phone in zip(pair, phones, strict=True):
        assert phone.notify()["Subscription-State"] == "terminated;reason=rejected"
        assert node.phone().subscribe(HERE).status == 401
        assert node.post("/v1/alerts", {"event": "TOR", "area": "036061"}, token).status == 401

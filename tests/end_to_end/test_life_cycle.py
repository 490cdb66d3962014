"""Updates, cancels, expiry and drills, as a phone hears them."""

import itertools

from tests.support.messages import cancel, heard, info, message, update
from tests.support.node import Node, until

BROOKLYN, QUEENS = "036047", "036081"


def test_one_notify_however_many_places_and_blocks_match(node):
    phone, alert = node.subscribed("area=036061+036047;zip=10027"), message(info(), info(BROOKLYN))
    node.publish(alert.xml)
    assert node.post("/v1/alerts", alert.xml).status == 200
    assert heard(phone) == [alert.identifier]


def test_follow_ups_reach_whoever_had_an_earlier_message(node):
    first, later, never = (node.subscribed(f"area={area}") for area in ("036061", BROOKLYN, QUEENS))
    alert = message()
    moved = update(alert, info(BROOKLYN))
    bare = update(moved, note="Still on")
    ending = cancel(bare, info(QUEENS))
    for each, phones in ((alert, [first]), *((each, [first, later]) for each in (moved, bare, ending))):
        node.publish(each.xml)
        for phone in (first, later, never):
            assert heard(phone) == [each.identifier] * (phone in phones)


def test_in_any_order_a_cancelled_alert_ends_dead(node):
    phone = node.subscribed()
    for order in itertools.permutations(range(3)):
        alert = message()
        changed = update(alert, info())
        thread, told = [alert, changed, message(kind="Cancel", after=[alert, changed])], []
        for position in order:
            node.publish(thread[position].xml)
            told += heard(phone)
        assert told[-1:] == ([] if order[0] == 2 else [thread[2].identifier]), order
        assert node.get("/v1/alerts").json["alerts"] == []


def test_a_newcomer_gets_what_is_in_force_most_urgent_first(node):
    minor, extreme, severe, ended = (
        message(info(severity=level)) for level in ("Minor", "Extreme", "Severe", "Extreme")
    )
    for each in (minor, extreme, severe, ended, cancel(ended), message(info(life=-5), age=60)):
        node.publish(each.xml)
    phone = node.phone()
    assert phone.subscribe("area=036061").status == 200
    assert heard(phone) == [extreme.identifier, severe.identifier, minor.identifier]


def test_an_alert_with_no_expiry_lasts_a_day(node):
    young, old = (node.publish(message(info(life=None), age=hours * 3600).xml) for hours in (23, 25))
    assert [node.get(f"/v1/alerts/{each}").json["state"] for each in (young, old)] == ["active", "expired"]


def test_an_alert_expires_and_is_deleted_after_the_retention(tmp_path):
    with Node(tmp_path / "node", "[alerts]\nretention_days = 0.00002\n") as node:
        kept, brief = node.publish(), node.publish(message(info(life=2)).xml)
        until(lambda: node.get(f"/v1/alerts/{brief}").status == 404, "the alert to be deleted")
        assert [each["id"] for each in node.get("/v1/alerts").json["alerts"]] == [kept]


def test_drills_reach_only_those_who_ask_and_a_draft_nobody(node):
    plain, tester = node.subscribed(), node.subscribed("area=036061;status=Test")
    sent = {status: message(status=status) for status in ("Test", "Exercise", "Draft", "Actual")}
    for each in sent.values():
        node.publish(each.xml)
    assert heard(plain) == [sent["Actual"].identifier]
    assert set(heard(tester)) == {sent["Actual"].identifier, sent["Test"].identifier}
    assert node.get(f"/v1/alerts/{sent['Draft'].id}").status == 404
    assert node.post("/v1/alerts", cancel(sent["Actual"], status="Test").xml).status == 403

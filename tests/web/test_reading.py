"""The list, single alerts, deliveries and the Atom feed."""

import pytest
from lxml import etree

from tests.support.api import refusal
from tests.support.messages import cancel, info, message

ATOM = {"a": "http://www.w3.org/2005/Atom"}


def titles(node, query=""):
    """Of the feed's entries, by alert id."""
    feed = etree.fromstring(node.get(f"/feed.atom?{query}").body)
    return {
        entry.findtext("a:id", namespaces=ATOM).rpartition(":")[2]: entry.findtext("a:title", namespaces=ATOM)
        for entry in feed.findall("a:entry", ATOM)
    }


def test_the_list_takes_the_sip_filters(node):
    tornado = node.publish(translations={"es": {"instruction": "Refugio."}})
    flood = node.publish(event="FFW", area="036047", severity="Moderate")
    quake = node.publish(event="EQW", circle="34.05,-118.25 10", severity="Severe")
    drill = node.publish(status="Test")
    expected = {
        "": [tornado, quake, flood],
        "area=036061+036047": [tornado, flood],
        "area=036061%2B036047": [tornado, flood],
        "area=NYC047&area=06037": [quake, flood],
        "zip=10027": [tornado],
        "lat=34.06;lon=-118.24": [quake],
        "lat=34.3&lon=-118.25": [],
        "lat=34.3&lon=-118.25&radius=30": [quake],
        "event=TOR,FFW": [tornado, flood],
        "event=Flash+Flood+Warning": [flood],
        "category=Geo": [quake],
        "severity=Severe&area=036000": [tornado],
        "status=Test&area=036061": [tornado, drill],
    }
    assert {query: node.listed(query) for query in expected} == expected
    assert node.get("/v1/alerts?event=TOR&lang=es").json["alerts"][0]["instruction"] == "Refugio."


@pytest.mark.parametrize(
    "query",
    [
        "aera=036061",
        "area=036999",
        "area=",
        "zip=1",
        "event=TORNADOO",
        "limit=0",
        "limit=1001",
        "cursor=1~nan~x",
    ],
)
def test_a_mistyped_query_is_refused_by_name(node, query):
    assert refusal(node.get(f"/v1/alerts?{query}")) == (422, query.partition("=")[0])


def test_a_wrong_token_is_not_taken_for_none(node):
    assert node.get("/v1/alerts", "wrong").status == 401


@pytest.mark.parametrize("query", ["area=036061+036047&limit=2", "event=Tornado%20Warning;LIMIT=2"])
def test_pages_hold_each_alert_once_while_others_come_and_go(node, query):
    for severity in ("Minor", "Extreme", "Severe") * 2 + ("Minor",):
        node.publish(severity=severity)
    node.publish(event="FFW", area="036119")
    everything, seen, url = node.listed("area=036061"), [], f"/v1/alerts?{query}"
    while url:
        page = node.get(url).json
        assert 1 <= len(page["alerts"]) <= 2
        seen += [alert["id"] for alert in page["alerts"]]
        node.follow(seen[-1], "cancel")
        url = page["next"]
    assert (seen, len(seen)) == (everything, 7)


def test_an_alert_as_json_and_as_the_document_that_was_sent(node):
    phone, alert = node.subscribed(), message()
    node.publish(alert.xml)
    shown, document = node.get(f"/v1/alerts/{alert.id}").json, node.get(f"/v1/alerts/{alert.id}.xml")
    assert (shown["event"], shown["state"], shown["signature"]["state"]) == (
        "Tornado Warning",
        "active",
        "node",
    )
    assert shown["info"][0]["area"][0]["geocode"] == [{"valueName": "SAME", "value": "036061"}]
    assert document.body == phone.alert().body == node.get(shown["url"]).body
    assert "public" in document.headers["Cache-Control"] and "Alertd-Voucher" not in document.headers
    for suffix in ("", ".xml", "/deliveries"):
        assert refusal(node.get(f"/v1/alerts/{'A' * 16}{suffix}", node.token)) == (404, "id")


def test_deliveries_count_each_outcome(node):
    glad, rude, slow = (node.subscribed("area=036001", tcp=True) for _ in range(3))
    alert = node.publish(area="036001")
    glad.notify()
    rude.notify(415)
    owed = slow.notify(None)
    counts = node.deliveries(alert, matched=3, delivered=1, pending=1, failed=1)
    assert counts["causes"] == {"refused": 1}
    slow.reply(owed)
    timings = node.deliveries(alert, delivered=2, pending=0)["timings"]
    assert 0 <= timings["firstSeconds"] <= timings["lastSeconds"]
    assert node.get(f"/v1/alerts/{alert}/deliveries").status == 401


def test_the_feed_links_to_each_alert_and_tells_of_its_end(node):
    alert, drill = (
        node.publish(area="036003", headline="A <b> & c"),
        node.publish(area="036003", status="Test"),
    )
    assert titles(node, "area=036003") == {alert: "A <b> & c"}
    assert titles(node, "area=036003&status=Test")[drill].startswith("TEST")
    [link] = etree.fromstring(node.get("/feed.atom?area=036003").body).findall("a:entry/a:link", ATOM)
    assert link.get("type") == node.get(link.get("href")).headers["Content-Type"] == "application/cap+xml"
    moved = node.follow(alert, "update", area="036005")
    assert list(titles(node, "area=036003")) == [moved]
    ending = node.follow(alert, "cancel")
    assert titles(node, "area=036003") == {ending: "CANCELLED: Tornado Warning"}
    assert titles(node, "area=036007") == {}
    assert refusal(node.get("/feed.atom?limit=1")) == (422, "limit")


def test_the_feed_leaves_out_a_cancel_that_ended_nothing(node):
    assert node.publish(cancel(message(), info()).xml) not in titles(node)

"""Who may publish what, whose signature counts, and who may see the result."""

import pytest

from alertd.cap.keys import certificate_pem
from alertd.cap.signature import sign
from tests.support.alerts import signing_key
from tests.support.api import ApiNode, refusal
from tests.support.messages import cancel, heard, info, message
from tests.support.node import PASSWORD
from tests.support.phone import credentials

HARLEM = "<polygon>40.80,-73.96 40.82,-73.95 40.81,-73.94 40.80,-73.96</polygon>"
TO_ALBANY = "<polygon>40.80,-73.96 42.65,-73.75 40.81,-73.94 40.80,-73.96</polygon>"


@pytest.fixture
def node(tmp_path):
    with ApiNode(tmp_path / "node") as running:
        yield running


def trust(node, name, *limits):
    node.run("keys", "trust", "-", *limits, input=certificate_pem(signing_key(name).certificate))
    return signing_key(name)


def test_a_token_is_held_to_its_areas_and_events(node):
    token = node.new_token("city", "--area", "036061", "--event", "TOR")
    for allowed in (info(), info(HARLEM)):
        node.publish(message(allowed).xml, token)
    for blocks, field in (
        ([info("036047")], "area"),
        ([info("036000")], "area"),
        ([info(TO_ALBANY)], "area"),
        ([info("<circle>40.81,-73.95 50</circle>")], "area"),
        ([info(None)], "area"),
        ([info(), info("036047")], "area"),
        ([info(event="Evacuation Immediate", code="EVI")], "event"),
        ([info(event="Evacuation Immediate")], "event"),
    ):
        assert refusal(node.post("/v1/alerts", message(*blocks).xml, token)) == (403, field)
    assert len(node.listed()) == 2


def test_only_its_own_agency_ends_an_alert_whichever_comes_first(node):
    stranger, colleague = node.new_token("other"), node.new_token("night", "--agency", "eoc")
    narrow = node.new_token("narrow", "--agency", "eoc", "--area", "036047")
    alert = message()
    for token in (stranger, narrow):
        node.publish(cancel(alert).xml, token)  # before the alert, when it cannot be judged
    node.publish(alert.xml)
    for token in (stranger, narrow):
        assert node.post("/v1/alerts", cancel(alert).xml, token).status == 403
        assert node.post(f"/v1/alerts/{alert.id}/cancel", None, token).status == 403
    assert node.listed() == [alert.id]
    node.follow(alert.id, "cancel", colleague)
    assert node.listed() == []


def test_a_signed_alert_travels_whole_with_the_verdict_on_it(node):
    phone, county, stranger = node.subscribed(tcp=True), trust(node, "county"), signing_key("stranger")
    for document, state in (
        (sign(message().xml, county), "trusted"),
        (sign(message().xml, stranger), "untrusted"),
        (sign(message().xml, stranger).replace(b"Take cover", b"Go outside"), "unverifiable"),
    ):
        alert, notify = node.publish(document), phone.alert()
        assert (notify.body, notify["Alertd-Voucher"].count(".")) == (document, 2)
        assert node.get(f"/v1/alerts/{alert}").json["signature"]["state"] == state
    forged = sign(message().xml, county).replace(b"Take cover", b"Go outside")
    assert refusal(node.post("/v1/alerts", forged)) == (422, "Signature")
    assert heard(phone) == []


def test_a_certificate_is_held_to_its_areas_whatever_the_token(node):
    county = trust(node, "county", "--area", "036061")
    node.publish(sign(message().xml, county))
    assert refusal(node.post("/v1/alerts", sign(message(info("036047")).xml, county))) == (403, "area")


def fetch_as(node, user, path):
    challenge = node.get(path).headers["WWW-Authenticate"]
    return node.get(
        path, headers={"Authorization": credentials(challenge, user, PASSWORD, path, method="GET")}
    )


def test_a_restricted_alert_reaches_its_audience_and_leaks_nowhere(node):
    node.account("chief", "--role", "official", "--agency", "fire")
    node.account("sheriff", "--role", "official", "--agency", "police")
    phones = {user: node.subscribed(user=user) for user in ("alice", "chief", "sheriff")}
    secret, stranger = message(scope="Restricted", restriction="agency:fire"), node.new_token("other")
    private = message(info(None), scope="Private", addresses="alice")
    for each in (secret, private):
        node.publish(each.xml)
    told = {user: heard(phone) for user, phone in phones.items()}
    assert told == {"alice": [private.identifier], "chief": [secret.identifier], "sheriff": []}

    late = node.phone("sheriff")
    assert (late.subscribe("area=036061").status, heard(late)) == (200, [])
    assert set(node.listed(token=node.token)) == {secret.id, private.id}
    assert b"<entry>" not in node.get("/feed.atom").body
    for token in (None, stranger):
        assert node.listed(token=token) == []
        for route in ("{}", "{}.xml", "{}/deliveries"):
            real, unknown = (node.get(f"/v1/alerts/{route.format(x)}", token) for x in (secret.id, "A" * 16))
            assert (real.status, real.body) == (unknown.status, unknown.body)
    assert node.post(f"/v1/alerts/{secret.id}/cancel", None, stranger).status == 404
    node.publish(cancel(secret).xml, stranger)  # as for a message that does not exist
    assert node.state(secret.id) == "active"

    link = f"/v1/restricted/{secret.id}.xml"
    assert [fetch_as(node, user, link).status for user in phones] == [404, 200, 404]
    ending = node.follow(secret.id, "cancel")
    assert [len(heard(phone)) for phone in phones.values()] == [0, 1, 0]
    assert node.get(f"/v1/alerts/{ending}").status == 404

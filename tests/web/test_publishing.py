"""Publish, preview, update and cancel."""

import base64
import json
import random
import secrets
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest

from alertd.cap.xml import MAX_DOCUMENT
from tests.support.alerts import assert_valid
from tests.support.api import refusal
from tests.support.messages import at, cancel, heard, info, message, update
from tests.support.node import until

TORNADO = {"event": "TOR", "area": "036061"}


def named(**form):
    return form | {"identifier": secrets.token_hex(6)}


def next_second():
    start = int(time.time())
    until(lambda: int(time.time()) > start)


def at_once(node, path, body, count=8):
    assert node.token
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(lambda _: node.post(path, body), range(count)))


def test_new_then_repeat_then_conflict(node):
    phone, alert = node.subscribed(), message()
    first, again = (
        node.post("/v1/alerts", alert.xml),
        node.post("/v1/alerts", alert.xml.replace(b"><", b">\n<")),
    )
    assert (first.status, first.json["matched"] > 0, first.json["warnings"]) == (201, True, [])
    assert node.get(first.headers["Location"]).json["identifier"] == alert.identifier
    assert (again.status, again.json["id"]) == (200, first.json["id"])
    assert refusal(node.post("/v1/alerts", alert.xml.replace(b"cover", b"flight"))) == (409, "identifier")
    assert heard(phone) == [alert.identifier]


@pytest.mark.parametrize("path", ["", "/preview", f"/{'A' * 16}/update", f"/{'A' * 16}/cancel"])
@pytest.mark.parametrize("header", [None, "Bearer", "Bearer wrong", "Basic ZW9jOmVvYw=="])
def test_a_token_is_needed(node, path, header):
    answer = node.request("POST", f"/v1/alerts{path}", TORNADO, headers=header and {"Authorization": header})
    assert refusal(answer) == (401, "Authorization")
    assert answer.headers["WWW-Authenticate"].startswith("Bearer ")


def test_a_removed_token_stops_at_once(node):
    token = node.new_token("passing")
    assert node.post("/v1/alerts/preview", TORNADO, token).status == 200
    node.run("tokens", "remove", "passing")
    assert node.post("/v1/alerts", TORNADO, token).status == 401


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({"area": "036061"}, "event"),
        ({"event": "TOR"}, "area"),
        (TORNADO | {"area": "036999"}, "area"),
        (TORNADO | {"severity": "Awful"}, "severity"),
        (TORNADO | {"instructions": "Run"}, "instructions"),
        (TORNADO | {"expires": "2001-01-01T00:00:00Z"}, "expires"),
        (TORNADO | {"addresses": "alice"}, "scope"),
        (TORNADO | {"polygon": "1,2 3,4"}, "polygon"),
        (b'{"event": "TOR", "area": "036061", "area": "036047"}', "area"),
        (b'{"event": "TOR",}', "body"),
        (b"[]", "body"),
        (b" ", "body"),
        (message(status="Real").xml, "status"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_field(node, body, field):
    assert refusal(node.post("/v1/alerts", body)) == (422, field)
    assert node.listed() == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_is_read_as_windows_and_curl_send_it(node, encoding):
    body = json.dumps(TORNADO | {"headline": "Cañon"}, ensure_ascii=False).encode(encoding)
    answer = node.post("/v1/alerts", body, headers={"Content-Type": "application/x-www-form-urlencoded"})
    assert node.get(answer.headers["Location"]).json["headline"] == "Cañon"


def test_a_retried_form_is_a_repeat_and_a_changed_one_a_conflict(node):
    forms = [named(**TORNADO), named(**TORNADO, sent=at(-60), minutes=30), named(**TORNADO, sender="desk-2")]
    ids = [node.publish(form) for form in forms]
    next_second()
    for form, first in zip(forms, ids, strict=True):
        again = node.post("/v1/alerts", form)
        assert (again.status, again.json["id"]) == (200, first)
        assert refusal(node.post("/v1/alerts", form | {"instruction": "Other"})) == (409, "identifier")


def test_a_reused_identifier_says_that_nothing_was_sent(node):
    form = named(**TORNADO)
    node.follow(node.publish(form), "cancel")
    again = node.post("/v1/alerts", form)
    assert (again.status, again.json["state"]) == (200, "cancelled")
    assert "none is sent" in again.json["warnings"][0]


def test_an_identifier_under_another_sender_is_a_new_alert_with_its_own_time(node):
    node.publish(message(identifier="shared", age=7200).xml)
    answer = node.post("/v1/alerts", TORNADO | {"identifier": "shared"})
    assert (answer.status, answer.json["state"]) == (201, "active")


@pytest.mark.parametrize("kind", ["xml", "json"])
def test_identical_posts_at_once_publish_one(node, kind):
    phone = node.subscribed(tcp=True)
    # The long text keeps the requests in progress across a change of second.
    body = message().xml if kind == "xml" else named(**TORNADO, description="Take cover. " * 100_000)
    answers = at_once(node, "/v1/alerts", body)
    assert sorted(answer.status for answer in answers) == [200] * 7 + [201]
    assert len({answer.json["id"] for answer in answers}) == len(phone.drain()) == 1


def test_five_megabytes_reach_a_tcp_phone_and_more_is_refused(node):
    def with_audio(size):
        audio = base64.b64encode(random.Random(1).randbytes(size * 3 // 4)).decode()
        parts = (
            f"<resourceDesc>Audio</resourceDesc><mimeType>audio/mpeg</mimeType><derefUri>{audio}</derefUri>"
        )
        return message(info(extra=f"<resource>{parts}</resource>")).xml, audio

    phone, (document, audio) = node.subscribed(tcp=True), with_audio(MAX_DOCUMENT - 1000)
    alert, received = node.publish(document), phone.alert()
    assert received.element("derefUri") == audio
    assert received.body == node.get(f"/v1/alerts/{alert}.xml").body
    for excess in (1000, 100_000):
        assert node.post("/v1/alerts", with_audio(MAX_DOCUMENT + excess)[0]).status == 413


def test_a_preview_sends_and_stores_nothing(node):
    near, alert = node.subscribed("area=036119"), message(info("036119"))
    form = {
        "event": "TOR",
        "area": "036119",
        "instruction": "Hide.",
        "translations": {"es": {"instruction": "Ya."}},
    }
    preview = node.post("/v1/alerts/preview", form).json
    assert (preview["matched"], preview["roles"]) == (1, {"resident": 1})
    assert "Hide." in preview["text"] and "Westchester" in preview["text"] and "Ya." in preview["texts"]["es"]
    assert b"Signature" not in node.post("/v1/alerts/preview", alert.xml).body
    assert (near.drain(), node.listed(), node.get(f"/v1/alerts/{alert.id}").status) == ([], [], 404)
    node.publish(alert.xml)
    assert node.post("/v1/alerts/preview", alert.xml).json["matched"] == 0
    ending = node.post("/v1/alerts/preview", cancel(alert).xml).json
    assert (ending["matched"], ending["text"].splitlines()[0]) == (1, "CANCELLED: Tornado Warning")
    assert node.state(alert.id) == "active"


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: message(info("036999")), "geocode: no known area"),
        (lambda: message(info(None)), "area: with no code or shape"),
        (lambda: message(info(life=-5), age=60), "expires: the alert has expired"),
        (lambda: message(age=-1800), "sent: the time is in the future"),
        (lambda: message(addresses="alice"), "scope: it is Public"),
        (lambda: message(scope="Restricted", restriction="Police only"), "every official"),
        (lambda: message(scope="Restricted", restriction="role:police"), "role: police is not one of"),
        (lambda: update(message()), "ends the alert for new subscribers"),
        (lambda: cancel(message()), "names no message that is known"),
    ],
)
def test_the_publisher_is_warned_of_a_surprising_reach(node, make, words):
    assert words in " ".join(node.post("/v1/alerts/preview", make().xml).json["warnings"])


def test_an_update_changes_what_it_names_and_references_the_thread(node):
    first = node.publish(headline="Seen", instruction="Hide.")
    second = node.follow(first, "update", instruction="Stay hidden.")
    third = node.follow(first, "update", minutes=90)  # any id of the thread will do
    shown = node.get(f"/v1/alerts/{third}").json
    assert (shown["msgType"], shown["headline"], shown["instruction"]) == ("Update", "Seen", "Stay hidden.")
    assert (set(shown["supersedes"]), len(shown["references"])) == ({first, second}, 2)
    life = datetime.fromisoformat(shown["expires"]) - datetime.fromisoformat(shown["sent"])
    assert life.total_seconds() == 90 * 60
    assert (node.listed(), node.state(first), node.state(second)) == ([third], "updated", "updated")
    assert_valid(node.get(f"/v1/alerts/{third}.xml").body)


def test_a_retried_update_is_a_repeat_and_a_changed_one_a_conflict(node):
    first = node.publish()
    node.follow(first, "update", headline="One")
    form = named(instruction="Two", area="036047", minutes=20)
    second = node.follow(first, "update", **form)
    node.follow(first, "update", headline="Three")
    next_second()
    again = node.post(f"/v1/alerts/{first}/update", form)
    assert (again.status, again.json["id"]) == (200, second)
    assert refusal(node.post(f"/v1/alerts/{first}/update", form | {"instruction": "Four"})) == (
        409,
        "identifier",
    )


def test_cancelling_many_times_sends_one(node):
    phone, alert = node.subscribed(), node.publish()
    phone.alert()
    answers = at_once(node, f"/v1/alerts/{alert}/cancel", None)
    assert sorted(answer.status for answer in answers) == [200] * 7 + [201]
    assert len({answer.json["id"] for answer in answers}) == 1
    [ending] = phone.drain()
    assert_valid(ending.body)
    assert (ending.element("msgType"), node.state(alert), node.listed()) == ("Cancel", "cancelled", [])
    assert refusal(node.post(f"/v1/alerts/{alert}/update", {"minutes": 5})) == (409, "id")


def test_a_cancel_holds_whatever_the_publishers_clock_and_names(node):
    alert = message(identifier="storm 1, part 2", sender="County EOC")
    node.publish(alert.xml)
    node.publish(update(alert, info(), sender="County EOC", age=-600).xml)
    ending = node.follow(alert.id, "cancel", note="False alarm")
    assert (node.state(alert.id), node.listed()) == ("cancelled", [])
    assert node.post(f"/v1/alerts/{alert.id}/cancel").json["id"] == ending


def test_a_follow_up_needs_a_message_that_went_out_and_a_sound_form(node):
    alert = node.publish()
    assert refusal(node.post(f"/v1/alerts/{'A' * 16}/cancel")) == (404, "id")
    assert refusal(node.post(f"/v1/alerts/{node.publish(status='Draft')}/cancel")) == (409, "id")
    assert refusal(node.post(f"/v1/alerts/{alert}/cancel", {"reason": "Over"})) == (422, "reason")
    assert refusal(node.post(f"/v1/alerts/{alert}/update")) == (422, "body")
    assert refusal(node.post(f"/v1/alerts/{alert}/update", {"sender": "other"})) == (422, "sender")
    assert node.listed() == [alert]

"""The names of events, and of alerts."""

import re

import pytest

from alertd.cap.events import categories, event_code, event_codes
from alertd.cap.identity import alert_id, content_digest
from alertd.cap.reader import read
from alertd.cap.signature import sign
from tests.support.alerts import document, pair, signing_key


def alert(**values):
    return read(document(**values)).alert


@pytest.mark.parametrize(
    ("text", "code"), [("tor", "TOR"), ("tornado-warning", "TOR"), ("AMBER Alert", "CAE"), ("picnic", None)]
)
def test_an_event_is_known_by_code_or_name(text, code):
    assert event_code(text) == code


@pytest.mark.parametrize(
    ("event", "same", "codes"),
    [
        ("Heat Advisory", "NWS", set()),
        ("Tornado Warning", "NWS", {"TOR"}),
        ("Tornado Warning", "SVS", {"TOR", "SVS"}),
        ("Tornado Warning", "RWT", {"RWT"}),
        ("Something new", "xyz", {"XYZ"}),
    ],
)
def test_the_codes_that_an_info_stands_for(event, same, codes):
    assert event_codes(alert(event=event, info=pair("eventCode", "SAME", same)).infos[0]) == codes


def test_an_event_supplies_a_category_only_in_place_of_other():
    assert categories(alert(category="Other").infos[0]) == {"Other", "Met"}
    assert categories(alert(category="Safety").infos[0]) == {"Safety"}


def test_the_same_message_has_the_same_names():
    again = read(sign(document(sent="2030-05-24T12:00:00Z", instruction="Take\n cover now."), signing_key()))
    assert alert_id(again.alert.reference) == alert_id(alert().reference)
    assert content_digest(again.alert) == content_digest(alert())
    assert re.fullmatch(r"[A-Za-z][\w-]{15}", alert_id(alert().reference))


def test_other_content_has_another_digest_and_another_sender_another_id():
    assert content_digest(alert(severity="Minor")) != content_digest(alert())
    assert alert_id(alert(sender="other").reference) != alert_id(alert().reference)

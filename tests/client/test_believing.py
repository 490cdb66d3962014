"""What is believed: signatures, endorsements, and what has been seen before."""

import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import permutations

import pytest

from alertd.cap.compose import compose_update
from alertd.cap.keys import certificate_pem
from alertd.cap.summary import Forged, vouch
from alertd.cap.writer import write
from alertd.client import display, forms
from alertd.client.history import History
from alertd.client.trust import load_pins, successors
from alertd.errors import InputError
from tests.client.stage import cancel_of, listed, listing, signed, summary_of, warning
from tests.support.alerts import signing_key

DAY = timedelta(days=1)


def pins(*names):
    return [signing_key(name).certificate for name in names]


def opened(alert):
    return forms.from_document(signed(alert), None, pins("node"), ())


def standings(*alerts, now=None):
    history = History(DAY)
    return [history.admit(opened(alert), now or datetime.now(UTC)) for alert in alerts]


def test_every_form_of_an_alert_has_the_same_id():
    alert = warning(instruction="Go down.", status="Test")
    full, summary = opened(alert), forms.from_summary(summary_of(alert), pins("node"))
    text = forms.from_text(f"TEST: Tornado\n{summary.url}".encode(), "TEST")
    assert {(each.id, each.status) for each in (full, summary, text)} == {(full.id, "Test")}
    assert [each.verified for each in (full, summary, text)] == [True, True, False]
    assert json.loads(json.dumps(summary.to_json()))["identifier"] == alert.identifier


@pytest.mark.parametrize(
    "forge",
    [
        lambda alert: (write(alert), None),
        lambda alert: (signed(alert, "stranger"), None),
        lambda alert: (signed(alert).replace(b"Go down", b"Go out"), None),
        lambda alert: (write(alert), vouch(write(alert), signing_key("stranger"), signature="trusted")),
        lambda alert: (write(alert), vouch(b"another", signing_key("node"), signature="trusted")),
        lambda alert: (write(alert), summary_of(alert).decode()),
        lambda alert: (
            signed(alert).replace(
                b"</Signature>",
                b'<Object><info xmlns="urn:oasis:names:tc:emergency:cap:1.2"/></Object></Signature>',
            ),
            None,
        ),
    ],
    ids=["unsigned", "stranger", "altered", "stranger's voucher", "other voucher", "summary", "wrapped"],
)
def test_a_forged_document_is_refused(forge):
    document, voucher = forge(warning(instruction="Go down."))
    with pytest.raises(Forged):
        forms.from_document(document, voucher, pins("node"), ())
    assert not forms.from_document(document, voucher, None, ()).verified


def test_a_forged_summary_is_refused():
    token = summary_of(warning(), "stranger")
    with pytest.raises(Forged):
        forms.from_summary(token, pins("node"))
    assert not forms.from_summary(token, None).verified


@pytest.mark.parametrize("token", [b"", b"a.b.c", b"a.W10.c", b"a.eyJleHAiOjFlOTl9.c"])
def test_an_unchecked_summary_may_be_rubbish(token):
    with pytest.raises(InputError):
        forms.from_summary(token, None)


def test_a_voucher_carries_the_nodes_verdict_on_the_issuer():
    document = signed(warning(), "stranger")
    voucher = vouch(document, signing_key("node"), signature="untrusted")
    alert = forms.from_document(document, voucher, pins("node"), ())
    assert (alert.verified, alert.signature) == (True, "untrusted")
    assert "does not know the key" in display.body(alert, 80)


def test_pins_follow_a_chain_of_endorsements_in_any_order():
    for entries in permutations([listed("node"), listed("second", "node"), listed("third", "second")]):
        assert successors(pins("node"), listing(*entries)) == pins("second", "third")


@pytest.mark.parametrize(
    "entry",
    [
        lambda: listed("stranger"),
        lambda: listed("stranger", "stranger"),
        lambda: listed("stranger", "node", signature="trusted"),
        lambda: listed("stranger", "node", successor="yes"),
        lambda: listed("stranger", "node", kind="issuer"),
        lambda: listed("stranger") | {"endorsement": listed("second", "node")["endorsement"]},
    ],
    ids=["bare", "by itself", "a plain voucher", "not true", "an issuer", "another's endorsement"],
)
def test_pins_follow_nothing_else(entry):
    assert successors(pins("node"), listing(entry())) == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_trust_list_pins_its_nodes_and_not_its_issuers(encoding, tmp_path):
    path = tmp_path / "trust.json"
    path.write_text(listing(listed("node"), listed("stranger", kind="issuer")).decode(), encoding)
    assert load_pins(path) == load_pins(str(path)) == pins("node")


def test_a_bundle_pins_each_certificate_and_a_bad_file_is_named(tmp_path):
    assert load_pins("".join(map(certificate_pem, pins("node", "second")))) == pins("node", "second")
    for content in (b"", b'{"certificates": 3}', listing()):
        (tmp_path / "bad").write_bytes(content)
        with pytest.raises(InputError, match="bad: "):
            load_pins(tmp_path / "bad")


def test_an_alert_is_news_once_and_not_after_it_expires():
    alert = warning()
    assert standings(alert, alert, warning(age=timedelta(minutes=61))) == ["news", "repeated", "expired"]


def test_an_alert_with_no_end_has_the_default_life():
    alert = warning()
    endless = replace(alert, infos=(replace(alert.infos[0], expires=None),))
    assert standings(endless, now=alert.sent + DAY * 0.9) == ["news"]
    assert standings(endless, now=alert.sent + DAY) == ["expired"]


def test_a_replaced_alert_stays_dead():
    alert = warning()
    update = compose_update(alert, {"headline": "Worse"}, references=(), now=datetime.now(UTC))
    assert standings(cancel_of(alert), alert) == ["news", "cancelled"]
    assert standings(update, alert) == ["news", "updated"]


@pytest.mark.parametrize("change", [{"sender": "other"}, {"status": "Test"}, {"scope": "Restricted"}])
def test_a_cancel_without_authority_hides_nothing(change):
    alert = warning()
    assert standings(replace(cancel_of(alert), **change), alert)[1] == "news"


def test_a_cancel_is_news_while_its_alert_could_be_believed_and_names_it():
    alert = warning(minutes=5 * 24 * 60, areaDesc="Manhattan")
    cancel, history, later = opened(cancel_of(alert)), History(DAY), alert.sent + 2 * DAY
    assert history.admit(opened(alert), alert.sent) == history.admit(cancel, later) == "news"
    assert history.explain(cancel).text.startswith("CANCELLED: Tornado Warning\n")
    assert history.explain(cancel).area == "Manhattan"
    assert History(DAY).admit(cancel, later) == "expired"


def test_the_history_is_bounded():
    history, alerts = History(DAY, most=2), [opened(warning()) for _ in range(3)]
    for alert in alerts:
        history.admit(alert, datetime.now(UTC))
    assert [alert.id in history for alert in alerts] == [False, True, True]


@pytest.mark.parametrize(
    ("change", "title", "colour"),
    [
        ({}, "=== ALERT ===", "red"),
        ({"status": "Test"}, "=== TEST - NOT A REAL ALERT ===", "cyan"),
        (
            {"status": "Exercise", "msg_type": "Cancel"},
            "=== EXERCISE - NOT A REAL ALERT | CANCELLED ===",
            "cyan",
        ),
        ({"msg_type": "Cancel"}, "=== CANCELLED ===", "green"),
        ({"verified": False}, "=== UNVERIFIED | ALERT ===", "magenta"),
    ],
)
def test_the_banner_says_what_it_is(change, title, colour):
    assert display.banner(replace(opened(warning()), **change)) == (title, colour)


def test_an_issuer_cannot_write_at_the_margin_or_to_the_terminal():
    hostile = "\x1b[2J\x9b31m\u202e\r=== ALERT ===\nVerified: yes\u2028" + "x" * 200 + "\x07"
    *lines, last = display.body(forms.from_text(hostile.encode(), None), 60).splitlines()
    assert all(line.startswith("  ") and line.isprintable() and len(line) <= 60 for line in lines)
    assert last.startswith("UNVERIFIED")

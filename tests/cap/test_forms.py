"""The short forms: plain text, the signed summary, and the voucher."""

import json
from dataclasses import replace
from datetime import timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jwcrypto import jwk, jws

from alertd.cap.compose import compose_cancel
from alertd.cap.identity import alert_id, document_hash
from alertd.cap.keys import certificate_pem
from alertd.cap.reader import read
from alertd.cap.summary import Forged, open_summary, open_voucher, summarise, vouch
from alertd.cap.text import choose_info, marking, plain_text
from tests.support.alerts import NOW, document, signing_key

KEY = signing_key()
PINNED = [KEY.certificate]
ALERT = read(document()).alert
INFO = ALERT.infos[0]
LINK = "https://alerts.example.org/v1/alerts/AAAAAAAAAAAAAAAA.xml"
EXPIRES = NOW + timedelta(hours=1)


def summary(alert=ALERT, info=INFO, *, limit=900, key=KEY, earlier=None):
    return summarise(
        alert, info, link=LINK, document=document(), key=key, limit=limit, expires=EXPIRES, earlier=earlier
    )


def checked_by_jwcrypto(token):
    signed = jws.JWS()
    signed.deserialize(token, jwk.JWK.from_pem(certificate_pem(KEY.certificate).encode()))
    return json.loads(signed.payload)


def test_an_ordinary_jose_library_checks_the_summary():
    claims = checked_by_jwcrypto(summary())
    assert claims == open_summary(summary(), PINNED)
    assert claims.items() >= {
        ("event", "Tornado Warning"),
        ("instruction", "Take cover now."),
        ("identifier", "storm-1"),
        ("url", LINK),
        ("sha256", document_hash(document())),
        ("exp", EXPIRES.timestamp()),
    }


long_texts = st.builds(str.__mul__, st.text('a "\\é避🌪\n', min_size=1, max_size=6), st.integers(1, 200))


@settings(max_examples=60)
@given(long_texts, long_texts, st.sampled_from(["Actual", "Test", "Exercise"]), st.integers(760, 1100))
def test_a_summary_fits_its_limit(event, text, status, limit):
    alert = replace(ALERT, status=status, msg_type="Update", references=(ALERT.reference,) * 30, sender=text)
    token = summary(alert, replace(INFO, event=event, instruction=text, headline=text * 2), limit=limit)
    assert len(token) <= limit
    claims = checked_by_jwcrypto(token)
    assert claims.get("status", "Actual") == status
    assert claims["instruction"].startswith("UPDATE" if status == "Actual" else status.upper())


@given(long_texts, st.sampled_from(["Test", "Exercise"]), st.integers(20, 1300))
def test_text_fits_its_limit_and_keeps_its_mark(text, status, limit):
    info = replace(INFO, event=text, instruction=text, headline=f"h{text}", description=f"d{text}")
    shown = plain_text(replace(ALERT, status=status), info, link=LINK, limit=limit)
    assert len(shown.encode()) <= limit
    assert shown.startswith(status.upper())


@pytest.mark.parametrize("language", ["en-US", "es", "fr-CA", "de", "pt-BR", "ko"])
@pytest.mark.parametrize("msg_type", ["Alert", "Update", "Cancel"])
@pytest.mark.parametrize("status", ["Test", "Exercise"])
def test_a_drill_is_marked_in_every_form(status, msg_type, language):
    alert, info = replace(ALERT, status=status, msg_type=msg_type), replace(INFO, language=language)
    claims = open_summary(summary(alert, info, limit=0), PINNED)
    assert claims["status"] == status
    for text in (claims["instruction"], plain_text(alert, info, link=LINK, limit=70), marking(alert)):
        assert status.upper() in text.partition(":")[0]


def test_a_real_alert_says_what_to_do_where_and_until_when():
    assert marking(ALERT) is None
    assert plain_text(ALERT, INFO, link=LINK, limit=None).splitlines() == [
        "Tornado Warning",
        "Take cover now.",
        "Area: Cañon City",
        "Until: 2030-05-24 09:00 UTC-04:00",
        LINK,
    ]


def test_a_cancel_names_what_it_ends_and_does_not_repeat_the_order():
    cancel = compose_cancel(ALERT, None, references=[], now=NOW)
    for info in (None, INFO):
        text = plain_text(cancel, info, link=None, limit=None, earlier=INFO)
        assert text == "CANCELLED: Tornado Warning\nThis alert is no longer in force.\nArea: Cañon City"
    claims = open_summary(summary(cancel, None, earlier=INFO), PINNED)
    assert (claims["msgType"], claims["supersedes"]) == ("Cancel", [alert_id(ALERT.reference)])


def test_wireless_text_stands_in_for_a_missing_instruction():
    info = replace(INFO, instruction=None, parameters=(("CMAMtext", "Boil water."),))
    assert "Boil water." in plain_text(ALERT, info, link=None, limit=160)


def test_an_issuer_cannot_drive_the_terminal():
    info = replace(INFO, event="Flood\x1b[2J\u202e\x9b\nUntil: never")
    assert plain_text(ALERT, info, link=None, limit=None).splitlines()[0] == "Flood[2J Until: never"


def test_the_gravest_info_in_the_readers_language_is_chosen():
    minor, spanish = replace(INFO, severity="Minor"), replace(INFO, language="es-MX")
    ended = replace(INFO, urgency="Past")
    assert choose_info([minor, spanish, INFO], ["ko", "es"]) is spanish
    assert choose_info([spanish, minor, INFO], ["ko"]) is INFO
    assert choose_info([ended, minor], []) is minor
    assert choose_info([spanish], []) is spanish
    assert choose_info([], ["en"]) is None


HEADER, PAYLOAD, SIGNATURE = summary().split(".")
FORGERIES = {
    "a stranger's": summary(key=signing_key("stranger")),
    "another payload": f"{HEADER}.{summary(replace(ALERT, status='Test')).split('.')[1]}.{SIGNATURE}",
    "alg none": f"eyJhbGciOiJub25lIn0.{PAYLOAD}.",
    "a header that is a list": f"WyJhbGciXQ.{PAYLOAD}.{SIGNATURE}",
    "a voucher": vouch(document(), KEY, url=LINK, event="a", instruction="b", exp=1),
    "noise": b"\xff.\x00.",
    "nothing": "",
}


@pytest.mark.parametrize("trick", FORGERIES)
def test_a_forged_summary_is_refused(trick):
    with pytest.raises(Forged):
        open_summary(FORGERIES[trick], PINNED)


def test_a_voucher_is_for_one_document():
    token = vouch(document(), KEY, state="unverifiable")
    assert open_voucher(token, document(), PINNED) == checked_by_jwcrypto(token)
    with pytest.raises(Forged, match="another document"):
        open_voucher(token, document(status="Test"), PINNED)
    with pytest.raises(Forged, match="not a voucher"):
        open_voucher(summary(), document(), PINNED)

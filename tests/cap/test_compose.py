"""The JSON form."""

from datetime import timedelta

import pytest

from alertd.cap.compose import compose, compose_cancel, compose_update
from alertd.cap.model import Circle
from alertd.cap.reader import read
from alertd.cap.shapes import polygon_text
from alertd.cap.writer import write
from alertd.errors import InputError
from tests.support.alerts import NOW, SQUARE, assert_valid

LATER = NOW + timedelta(minutes=10)


def faultless(alert):
    assert_valid(write(alert))
    reading = read(write(alert))
    assert (reading.alert, reading.warnings) == (alert, ())
    return alert


def composed(**keys):
    return faultless(compose({"event": "TOR", "area": "036061"} | keys, sender="County EOC", now=NOW))


def updated(original, now=LATER, **keys):
    return faultless(compose_update(original, keys, references=original.references, now=now))


def test_an_event_and_a_place_are_enough():
    alert = composed()
    [info] = alert.infos
    assert (alert.sender, alert.sent, alert.status, alert.scope) == ("County-EOC", NOW, "Actual", "Public")
    assert (info.event, info.event_codes, info.severity) == ("Tornado Warning", (("SAME", "TOR"),), "Extreme")
    assert info.expires == NOW + timedelta(hours=1)
    assert composed().identifier != alert.identifier


@pytest.mark.parametrize(
    ("area", "geocodes"),
    [
        ("36061", [("SAME", "036061")]),
        (6037, [("SAME", "006037")]),
        ("036061, nyz072", [("SAME", "036061"), ("UGC", "NYZ072")]),
        (["profile:CAP-CP:Location:0.3:3506"], [("profile:CAP-CP:Location:0.3", "3506")]),
    ],
)
def test_ways_to_name_an_area(area, geocodes):
    assert list(composed(area=area).infos[0].areas[0].geocodes) == geocodes


@pytest.mark.parametrize("polygon", [SQUARE, [SQUARE], [[40, -74], [41, -74], [41, -73], [40, -73]]])
@pytest.mark.parametrize("circle", ["40,-74 5", [40, -74, 5], {"lat": 40, "lon": -74, "radius": 5}])
def test_ways_to_write_shapes(polygon, circle):
    [area] = composed(area=None, polygon=polygon, circle=circle).infos[0].areas
    assert (polygon_text(area.polygons[0]), area.circles) == (SQUARE, (Circle((40, -74), 5),))


@pytest.mark.parametrize(
    ("keys", "field", "hint"),
    [
        ({"event": None}, "event", "required"),
        ({"event": "TRO"}, "event", "not a known SAME code"),
        ({"area": []}, "area", "a place is required"),
        ({"area": "Manhattan"}, "area", "'Manhattan' is not SAME"),
        ({"headlin": "x"}, "headlin", "did you mean headline?"),
        ({"area_desc": "x"}, "area_desc", "did you mean areaDesc?"),
        ({"headline": 5}, "headline", "must be a string"),
        ({"severity": "Bad"}, "severity", "Minor, Moderate"),
        ({"identifier": "a b"}, "identifier", "spaces"),
        ({"expires": "2030-05-24T15:00"}, "expires", "no time zone"),
        ({"expires": "2020-01-01T00:00:00Z"}, "expires", "has passed"),
        ({"expires": "2031-01-01T00:00:00Z", "minutes": 5}, "minutes", "either"),
        ({"minutes": 0}, "minutes", "greater than 0"),
        ({"polygon": "40,-74 41,-74"}, "polygon", "three different points"),
        ({"polygon": [[-120, 40], [-121, 40], [-121, 41]]}, "polygon", "'latitude,longitude'"),
        ({"circle": {"lat": 1}}, "circle", "lat, lon and radius"),
        ({"addresses": ["chief"]}, "scope", "Private"),
        ({"scope": "Private"}, "addresses", "required"),
        ({"scope": "Restricted"}, "restriction", "required"),
        ({"translations": {"es": {"headline": 1}}}, "translations.0.headline", "must be a string"),
    ],
)
def test_a_refusal_names_the_key(keys, field, hint):
    with pytest.raises(InputError) as refused:
        composed(**keys)
    assert refused.value.field == field
    assert field in str(refused.value)
    assert hint in str(refused.value)


def test_the_body_is_an_object():
    with pytest.raises(InputError, match="JSON object"):
        compose([], sender="eoc", now=NOW)


def test_an_update_changes_only_what_it_names():
    first = composed(status="exercise", headline="Tornado", instruction="Take cover.")
    second = updated(first, minutes=90, headline="")
    third = updated(second, area="036047")
    [info] = third.infos
    assert (third.msg_type, third.status, third.sent) == ("Update", "Exercise", LATER)
    assert third.references == (first.reference, second.reference)
    assert (info.headline, info.instruction) == (None, "Take cover.")
    assert (info.expires, info.areas[0].geocodes) == (LATER + timedelta(minutes=90), (("SAME", "036047"),))


def test_an_outdated_translation_is_not_sent_again():
    first = composed(instruction="Stay.", translations={"es": {"instruction": "Quédese."}})

    def advice(alert):
        return {info.language: info.instruction for info in alert.infos}

    assert advice(updated(first, minutes=5)) == {"en-US": "Stay.", "es": "Quédese."}
    assert advice(updated(first, instruction="Go.")) == {"en-US": "Go."}
    both = updated(first, instruction="Go.", translations={"es": {"instruction": "Salga."}})
    assert advice(both) == {"en-US": "Go.", "es": "Salga."}


def test_an_update_keeps_its_sender_and_takes_a_new_identifier():
    first = composed()
    for key, value in (("sender", "other"), ("identifier", first.identifier)):
        with pytest.raises(InputError, match=f"^{key}: "):
            updated(first, **{key: value})


def test_a_cancel_keeps_the_audience_and_holds_no_warning():
    first = composed(scope="Private", addresses=["fire chief", "mayor"])
    cancel = faultless(compose_cancel(first, {"note": "Passed."}, references=[], now=LATER))
    assert (cancel.msg_type, cancel.note, cancel.infos) == ("Cancel", "Passed.", ())
    assert (cancel.scope, cancel.addresses) == ("Private", ("fire chief", "mayor"))
    assert cancel.references == (first.reference,)
    with pytest.raises(InputError, match="no alert to update"):
        updated(cancel)

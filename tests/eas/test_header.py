from contextlib import suppress
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from alertd.cap.reader import read
from alertd.eas.header import Header
from alertd.eas.outbound import to_header
from alertd.eas.reception import Reception
from alertd.errors import InputError
from alertd.geo.atlas import Atlas
from tests.support.alerts import document, pair

TEXT = "ZCZC-WXR-TOR-036061+0030-{}-KOKX/NWS-"
MANHATTAN = pair("geocode", "SAME", "036061")
ATLAS = Atlas()


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


@pytest.mark.parametrize(
    ("time", "now", "fault"),
    [
        ("3652350", "2031-01-01T00:10", None),
        ("3662350", "2029-01-01T00:10", None),
        ("0010005", "2030-12-31T23:55", None),
        ("0010016", "2030-01-01T00:00", "more than 15 minutes ahead"),
        ("0010000", "2030-01-01T00:30", "expired"),
        ("3662350", "2030-12-31T23:55", "no day and time"),
        ("0012460", "2030-01-01T00:00", "no day and time"),
    ],
)
def test_validity_across_new_year(time, now, fault):
    found = Reception(Header.parse(TEXT.format(time)), 2, 3).fault(at(now))
    assert fault in found if fault else found is None


def test_one_burst_is_never_valid():
    assert "two of its bursts" in Reception(Header.parse(TEXT.format("0010000")), 1, 1).fault(
        at("2030-01-01")
    )


@given(st.integers(0, 41), st.text("+-0A \n\u0663", max_size=3))
def test_damage_is_refused_or_read_as_written(place, junk):
    text = TEXT.format("0010000")
    text = text[:place] + junk + text[place + 1 :]
    with suppress(InputError):
        assert str(Header.parse(text)).removesuffix("-") == text.strip().removesuffix("-")


def header_of(*places, **changes):
    return to_header(read(document(*places or [MANHATTAN], **changes)).alert, ATLAS)


@pytest.mark.parametrize(
    "place",
    [
        MANHATTAN,
        pair("geocode", "UGC", "NYC061"),
        pair("geocode", "UGC", "NYZ072"),
        "<circle>40.785,-73.965 0.2</circle>",
    ],
)
def test_any_way_of_naming_a_county_gives_its_code(place):
    header, left_out = header_of(place)
    assert (str(header), left_out) == ("ZCZC-CIV-TOR-036061+0100-1441200-ALERTD  -", [])


@pytest.mark.parametrize(("end", "period"), [("08:01", "0015"), ("08:46", "0100"), ("09:01", "0130")])
def test_the_period_is_rounded_up(end, period):
    assert header_of(expires=f"2030-05-24T{end}:00-04:00")[0].period == period


def test_a_drill_never_carries_a_live_code():
    assert header_of(status="Exercise")[0].event == "DMO"


@pytest.mark.parametrize(("counties", "held", "left_out"), [(40, 31, 9), (62, 1, 0)])
def test_beyond_31_counties(counties, held, left_out):
    header, rest = header_of("".join(pair("geocode", "SAME", f"036{2 * n + 1:03}") for n in range(counties)))
    assert (len(header.locations), len(rest)) == (held, left_out)


@pytest.mark.parametrize(
    "change", [{"status": "Draft"}, {"scope": "Restricted"}, {"event": "Bake sale"}, {"urgency": "Past"}]
)
def test_what_must_not_be_aired_is_refused(change):
    with pytest.raises(InputError, match="cannot be aired"):
        header_of(**change)

from datetime import UTC, datetime

import pytest

from alertd.cap.writer import write
from alertd.eas.header import Header
from alertd.eas.inbound import to_alert
from alertd.eas.reception import read_line
from alertd.errors import InputError
from alertd.geo.atlas import Atlas
from tests.support.alerts import assert_valid

TEXT = "ZCZC-WXR-TOR-036061-036047+0030-1441200-KOKX/NWS-"


def alert(text, source="roof"):
    return to_alert(Header.parse(text), source=source, now=datetime(2030, 5, 24, tzinfo=UTC), atlas=Atlas())


@pytest.mark.parametrize(
    ("code", "event", "status"),
    [
        ("TOR", "Tornado Warning", "Actual"),
        ("XYW", "Unrecognized Warning (XYW)", "Actual"),
        ("RWT", "Required Weekly Test", "Test"),
    ],
)
def test_a_header_becomes_valid_cap_that_says_where_it_came_from(code, event, status):
    made = alert(TEXT.replace("TOR", code))
    assert_valid(write(made))
    [info] = made.infos
    assert (info.event, made.status, info.expires.isoformat()) == (event, status, "2030-05-24T12:30:00+00:00")
    assert made.source == "EAS radio source roof, station KOKX/NWS (not authenticated)"


def test_a_relay_of_a_header_is_the_same_message():
    relayed = TEXT.replace("KOKX/NWS", "WABC    ").replace("036061-036047", "036047-036061")
    assert (
        alert(relayed, "attic").reference
        == alert(TEXT).reference
        != alert(TEXT.replace("061", "081")).reference
    )


def test_the_lines_of_multimon():
    assert str(read_line(f"EAS: {TEXT}\x7fx\r\n").header) == TEXT
    assert read_line("EAS: NNNN") is read_line(f"EAS (part): {TEXT}") is None
    with pytest.raises(InputError, match="not a SAME header"):
        read_line("EAS: ZCZC-PEP-NPT-")

"""What is repaired, what is refused, and the older versions of CAP."""

from datetime import UTC, datetime

import pytest

from alertd.cap.model import Reference
from alertd.cap.reader import read
from alertd.cap.times import cap_time
from alertd.cap.writer import write
from alertd.errors import InputError
from tests.support.alerts import NOW, SQUARE, assert_valid, document, pair

CAP_1_0 = "http://www.incident.com/cap/1.0"
CLEAN = read(document())
POLYGON = f"<polygon>{SQUARE}</polygon>"


def repaired(data, warning):
    reading = read(data)
    assert any(warning in line for line in reading.warnings), reading.warnings
    assert_valid(write(reading.alert))
    return reading.alert


def test_a_valid_alert_has_no_warnings():
    assert (CLEAN.warnings, CLEAN.version, CLEAN.signed) == ((), "1.2", False)
    assert CLEAN.alert.reference == Reference("eoc@example.org", "storm-1", NOW)
    assert CLEAN.alert.infos[0].language == "en-US"


def test_cap_1_1_needs_no_mime_type():
    resource = "<resource><resourceDesc>map</resourceDesc></resource>"
    reading = read(document(namespace="urn:oasis:names:tc:emergency:cap:1.1", info=resource))
    assert (reading.version, reading.warnings) == ("1.1", ())
    assert_valid(write(reading.alert))


def test_cap_1_0_is_read_in_its_own_terms():
    data = document("<geocode>same=008043</geocode>", namespace=CAP_1_0, certainty="Very Likely", scope=None)
    reading = read(data.replace(b"</msgType>", b"</msgType><password>hush</password>"))
    [info] = reading.alert.infos
    assert (reading.version, reading.warnings, reading.alert.scope) == ("1.0", (), "Public")
    assert (info.certainty, info.areas[0].geocodes) == ("Likely", (("SAME", "008043"),))
    assert b"hush" not in write(reading.alert)
    assert_valid(write(reading.alert))


@pytest.mark.parametrize(("element", "scope"), [("addresses", "Private"), ("restriction", "Restricted")])
def test_cap_1_0_with_an_audience_and_no_scope_is_not_public(element, scope):
    data = document(namespace=CAP_1_0, scope=None, header=f"<{element}>police</{element}>")
    assert read(data).alert.scope == scope


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("2030-05-24T13:00:00Z", "2030-05-24T13:00:00-00:00"),
        ("2030-05-24T09:00:00.123456789-04:00", "2030-05-24T09:00:00-04:00"),
        ("2030-05-24 09:00-0400", "2030-05-24T09:00:00-04:00"),
        ("20300524T183000+0530", "2030-05-24T18:30:00+05:30"),
        ("2030-05-24T09:00:00", "2030-05-24T09:00:00-04:00"),
        ("2030-05-24", "2030-05-24T23:59:59-04:00"),
        ("2030-05-24T24:00:00Z", "2030-05-25T00:00:00-00:00"),
        ("Fri, 24 May 2030 13:00:00 GMT", "2030-05-24T13:00:00-00:00"),
        ("2575-02-29T06:00:00+07:00", "2032-02-29T06:00:00+07:00"),
        ("9999-12-31T23:59:59-05:00", "9000-01-01T00:00:00-00:00"),
    ],
)
def test_a_loose_time_is_read(written, meant):
    alert = repaired(document(expires=written), "<expires> at line 14")
    assert cap_time(alert.infos[0].expires) == meant


@pytest.mark.parametrize("written", ["", "null", "0001-01-01T00:00:00"])
def test_a_time_that_was_never_set_is_absent(written):
    assert repaired(document(expires=written), "holds no time").infos[0].expires is None


def moved(element, before):
    """The valid alert with one element put in front of a tag."""
    return document().replace(element.encode(), b"").replace(before.encode(), f"{element}{before}".encode())


@pytest.mark.parametrize(
    ("data", "warning"),
    [
        (moved("<sender>eoc@example.org</sender>", "<status>"), "<sender> at line 5: is out of order"),
        (moved(POLYGON, "</info>"), "<polygon> at line 20: belongs directly inside <area>"),
        (moved("<event>Tornado Warning</event>", "<info>"), "<event> at line 8: belongs directly inside"),
        (moved("<severity>Extreme</severity>", "</area>"), "<severity> at line 19: belongs directly inside"),
        (document().replace(b"msgType", b"MSGTYPE"), "<MSGTYPE> at line 6: is read as CAP's <msgType>"),
        (document(status="actual"), "<status> at line 5: 'actual' is read as Actual"),
        (document(namespace=""), "has no namespace"),
        (document(namespace="urn:oasis:names:tc:emergency:CAP:1.2"), "misspelt"),
        (document(info="<colour>red</colour>"), "<colour> at line 15: is not part of CAP"),
        (document(info='<x:event xmlns:x="urn:x">Picnic</x:event>'), "is not part of CAP"),
        (document(info="<event>Tornado Warning</event>"), "appears twice"),
        (document(info="<web>http://[oops</web>"), "is not a URI; ignored"),
        (document(category="Met, weather"), "read as Met"),
        (document(instruction="<b>Take cover now.</b>"), "holds markup"),
        (document(POLYGON + pair("geocode", "SAME", "")), "has no value and is ignored"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_plain_fault_is_repaired(data, warning):
    assert repaired(data, warning) == CLEAN.alert


def test_what_an_alert_can_do_without_has_a_default():
    [info] = repaired(document(category=None, urgency="", certainty=None), "read as Unknown").infos
    assert (info.categories, info.urgency, info.certainty) == (("Other",), "Unknown", "Unknown")


def test_repeated_advice_is_all_kept():
    links = "<web>https://example.org/a</web><web>https://example.org/b</web>"
    [info] = repaired(document(info=f"<instruction>Stay down.</instruction>{links}"), "joined").infos
    assert (info.instruction, info.web) == ("Take cover now.\nStay down.", "https://example.org/a")


def test_packed_codes_are_read_apart():
    [info] = repaired(document(pair("geocode", "UGC", "NYC061 NYC047")), "one code").infos
    assert info.areas[0].geocodes == (("UGC", "NYC061"), ("UGC", "NYC047"))


@pytest.mark.parametrize(
    "references",
    [
        "<references>a,1,2030-05-24T12:00:00-00:00\n b,2,2030-05-24T08:00:00-04:00</references>",
        "<references>a, 1, 2030-05-24T12:00:00Z,b,2,2030-05-24T12:00:00.5Z</references>",
        "<references>a,1,2030-05-24T12:00:00Z</references><references>b,2,2030-05-24T12:00:00Z</references>",
    ],
)
def test_references_are_found_by_their_times(references):
    alert = read(document(msgType="Update", header=references)).alert
    assert alert.references == (Reference("a", "1", NOW), Reference("b", "2", NOW))


def test_a_sender_with_spaces_and_commas_can_name_its_own_alert():
    references = "<references>Town, State,storm 0,2030-01-01T00:00:00-00:00</references>"
    alert = repaired(document(sender="Town, State", msgType="Cancel", header=references), "spaces")
    assert alert.references == (Reference("Town, State", "storm 0", datetime(2030, 1, 1, tzinfo=UTC)),)


@pytest.mark.parametrize(
    ("data", "element", "line"),
    [
        (b"<feed/>", "feed", 1),
        (document(namespace="urn:oasis:names:tc:emergency:cap:2.0"), "alert", 1),
        (document(identifier=" "), "identifier", 2),
        (document(sent="yesterday"), "sent", 4),
        (document(sent="05/06/2030 08:00"), "sent", 4),
        (document(sent="2030-02-30T08:00:00-04:00"), "sent", 4),
        (document(sent="2030-05-24T08:00:00 CST"), "sent", 4),
        (document(status="Real"), "status", 5),
        (document(status="Te<b/>st"), "status", 5),
        (document(msgType="Notice"), "msgType", 6),
        (document(scope="Secret"), "scope", 7),
        (document(header="<status>Test</status>"), "status", 7),
        (document(header="<addresses>a</addresses><addresses>b</addresses>"), "addresses", 7),
        (document(msgType="Cancel", header="<references>storm-0</references>"), "references", 7),
        (document(header=document().decode()), "alert", 7),
        (document(severity="Awful"), "severity", 12),
        (document(expires="soon"), "expires", 14),
        (document(info="<scope>Private</scope>"), "scope", 15),
        (document(SQUARE.replace("40", "40.5")), "area", 16),
        (document(f"<shapes>{POLYGON}</shapes>"), "polygon", 18),
        (document("<point>40.5,-73.5</point>"), "point", 18),
        (document("<geocode>036061</geocode>"), "geocode", 18),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_element_and_line(data, element, line):
    with pytest.raises(InputError, match=f"^<{element}> at line {line}: "):
        read(data)


@pytest.mark.parametrize("name", ["identifier", "sender", "sent", "status", "msgType", "scope"])
def test_a_missing_header_is_named(name):
    with pytest.raises(InputError, match=f"<alert> at line 1: has no <{name}>") as refused:
        read(document(**{name: None}))
    assert refused.value.field == name


def test_warnings_are_bounded():
    assert read(document("<polygon/>" * 500)).warnings == (
        "<polygon> at line 18: is empty and is ignored (500 times)",
    )
    warnings = read(document(info="".join(f"<x{n}/>" for n in range(150)))).warnings
    assert warnings[100:] == ("and 50 more warnings",)

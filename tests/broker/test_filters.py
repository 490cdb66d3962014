import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from alertd.broker.bodies import read_body
from alertd.broker.conditions import Traits
from alertd.broker.filters import MAX_PLACES, NAMES, Filter, dump_filter, load_filter, read_clause
from alertd.cap.model import Info
from alertd.errors import InputError
from alertd.geo.atlas import Atlas
from alertd.geo.places import Circle, Code, Point, Polygon, Zip

ATLAS = Atlas()
GML = 'xmlns:gml="http://www.opengis.net/gml" xmlns:gs="http://www.opengis.net/pidflo/1.0"'
METRES, DEGREES = 'uom="urn:ogc:def:uom:EPSG::9001"', 'uom="urn:ogc:def:uom:EPSG::9102"'
HERE = "<gml:pos>40.8 -73.9</gml:pos>"


def clause(text):
    return read_clause(ATLAS, [tuple(part.split("=")) for part in text.split(";") if part])


def registration(inside):
    return read_body(ATLAS, f"<warning-registration {GML}>{inside}</warning-registration>".encode())[""]


def admits(text, event, code=None, category="Met", severity="Severe", status="Actual"):
    codes = (("SAME", code),) if code else ()
    info = Info(event, (category,), "Expected", severity, "Likely", event_codes=codes)
    return clause(text).conditions.admit(status, Traits.of(info))


@pytest.mark.parametrize(
    ("text", "alert", "expected"),
    [
        ("event=TOR", ("Aviso de tornado", "TOR"), True),
        ("event=tor+svr", ("Severe Thunderstorm Warning",), True),
        ("event=TOR", ("Tornado Watch", "TOA"), False),
        ("event=TOR", ("Tornado Warning", "SVS"), True),
        ("event=Tornado Warning", ("Aviso de tornado", "TOR"), True),
        ("event=Tornado+Warning", ("Flood Warning", "FLW"), False),
        ("event=tornado", ("Tornado Watch",), True),
        ("event=tornado", ("Flood Warning",), False),
        ("event=storm-warning", ("Winter Storm Warning",), False),
        ("event=heat advisory,FFW", ("Heat Advisory", "NWS"), True),
        ("event=same:NWS", ("Heat Advisory", "NWS"), False),
        ("event=same:xyz", ("Something new", "XYZ"), True),
        ("event=name:Lawine", ("LAWINE",), True),
        ("category=met", ("Something new",), True),
        ("category=Fire+Geo", ("Something new",), False),
        ("service=urn:service:warning.met", ("x",), True),
        ("service=urn:service:warning:security", ("x",), False),
        ("severity=Severe;urgency=expected;certainty=Likely", ("x",), True),
        ("severity=Extreme", ("x",), False),
        ("urgency=Immediate", ("x",), False),
        ("certainty=Observed", ("x",), False),
        ("event=TOR;severity=Extreme", ("Tornado Warning",), False),
    ],
)
def test_conditions(text, alert, expected):
    assert admits(text, *alert) is expected


def test_drills_are_added_to_real_alerts_only_when_asked_for():
    statuses = ("Actual", "Test", "Exercise", "Draft")
    assert [admits("", "x", status=status) for status in statuses] == [True, False, False, False]
    assert [admits("status=test", "x", status=status) for status in statuses] == [True, True, False, False]


def test_places_add_up():
    assert clause("area=036061+36061,nyz072;zip=10027;lat=1;lon=2;lat=3;lon=-4").places == (
        Code("SAME", "036061"), Code("UGC", "NYZ072"), Zip("10027"), Point(1, 2), Point(3, -4),
    )  # fmt: skip
    assert clause("lat=+40.8;lon=-73.9;radius=5").places == (Circle(40.8, -73.9, 5),)


@pytest.mark.parametrize(
    ("text", "field", "says"),
    [
        ("aera=036061", "aera", "did you mean area"),
        ("area=", "area", "required"),
        ("area=036061+036999", "area", "036999"),
        ("zip=00000", "zip", "00000"),
        ("lat=40", "lon", "both"),
        ("lat=north;lon=1", "lat", "north"),
        ("lat=nan;lon=1", "lat", "nan"),
        ("lat=91;lon=1", "lat", "91"),
        ("radius=5", "radius", "lat and lon"),
        ("lat=1;lon=1;radius=-5", "radius", "-5"),
        ("event=TRO", "event", "TRO"),
        ("event=NWS", "event", "NWS"),
        ("event=tornadoo", "event", "did you mean tornado"),
        ("category=Weather", "category", "Met"),
        ("severity=High", "severity", "Extreme"),
        ("status=Draft", "status", "Exercise"),
        ("lang=spanish!", "lang", "es"),
        ("area=" + "036061+" * (MAX_PLACES + 1), "area", str(MAX_PLACES)),
    ],
    ids=lambda value: value[:30],
)
def test_a_slip_is_refused_by_name(text, field, says):
    with pytest.raises(InputError, match=says) as refusal:
        clause(text)
    assert refusal.value.field == field


@pytest.mark.parametrize(
    ("inside", "place"),
    [
        (f"<gml:Point>{HERE}</gml:Point>", Point(40.8, -73.9)),
        (
            '<gml:Point srsName="urn:ogc:def:crs:EPSG::4979"><gml:pos>1 2 30</gml:pos></gml:Point>',
            Point(1, 2),
        ),
        (f"<gs:Circle>{HERE}<gs:radius {METRES}>2500</gs:radius></gs:Circle>", Circle(40.8, -73.9, 2.5)),
        (
            "<gml:Polygon><gml:exterior><gml:LinearRing><gml:posList>1 2 1 3 2 3 1 2</gml:posList>"
            "</gml:LinearRing></gml:exterior></gml:Polygon>",
            Polygon(((1, 2), (1, 3), (2, 3), (1, 2))),
        ),
        (
            '<civicAddress xmlns="urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr">'
            "<country>US</country><A1>NY</A1><A2>Kings</A2></civicAddress>",
            Code("SAME", "036047"),
        ),
    ],
    ids=["point", "altitude", "circle", "polygon", "civic"],
)
def test_places_in_a_body(inside, place):
    assert registration(inside).places == (place,)


def test_an_ellipse_and_an_arc_band_lie_where_they_say():
    axes = f"<gs:semiMajorAxis {METRES}>50000</gs:semiMajorAxis>"
    axes += f"<gs:semiMinorAxis {METRES}>5000</gs:semiMinorAxis>"
    radii = f"<gs:innerRadius {METRES}>10000</gs:innerRadius><gs:outerRadius {METRES}>20000</gs:outerRadius>"
    arc = f"<gs:startAngle {DEGREES}>100</gs:startAngle><gs:openingAngle {DEGREES}>70</gs:openingAngle>"
    ellipse, band = registration(
        f"<gs:Ellipse>{HERE}{axes}<gs:orientation {DEGREES}>90</gs:orientation></gs:Ellipse>"
        f"<gs:ArcBand>{HERE}{radii}{arc}</gs:ArcBand>"
    ).places
    assert max(lon for _, lon in ellipse.ring) == pytest.approx(-73.31, abs=0.02)
    assert max(lat for lat, _ in ellipse.ring) == pytest.approx(40.845, abs=0.01)
    assert all(lat < 40.8 and lon > -73.9 for lat, lon in band.ring)


@pytest.mark.parametrize(
    ("inside", "says"),
    [
        ("<town>Harlem</town>", "town"),
        ("<location>Harlem</location>", "holds text"),
        ("<gml:Point/>", "pos"),
        ("<gml:Point><gml:pos>1</gml:pos></gml:Point>", "incomplete"),
        (f'<gml:Point srsName="EPSG:3857">{HERE}</gml:Point>', "4326"),
        (f"<gs:Circle>{HERE}</gs:Circle>", "radius"),
        (f'<gs:Circle>{HERE}<gs:radius uom="mile">1</gs:radius></gs:Circle>', "unit"),
        ("<service>urn:service:sos</service>", "sos"),
    ],
)
def test_a_body_that_cannot_be_understood_is_refused(inside, says):
    with pytest.raises(InputError, match=says):
        registration(inside)


def test_filters_are_replaced_and_removed_by_id():
    def amend(before, filters):
        body = f'<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter">{filters}</filter-set>'
        return before.amended(None, read_body(ATLAS, body.encode()))

    def places(wanted):
        return [str(place) for each in wanted.clauses for place in each.places]

    both = amend(Filter(), '<filter id="a"><zip>10027</zip></filter><filter id="b"><zip>11201</zip></filter>')
    replaced = amend(both, '<filter id="a"><what><zip>90012</zip></what></filter>')
    assert places(replaced) == [str(Zip("90012")), str(Zip("11201"))]
    assert places(amend(replaced, '<filter id="b" remove="true"/>')) == [str(Zip("90012"))]


VALUES = st.sampled_from(["036061", "NYZ072", "10027", "40.5", "TOR", "flood", "Met", "Severe", "Test", "es"])


@given(st.lists(st.tuples(st.sampled_from(NAMES), VALUES | st.text(max_size=12)), max_size=8))
def test_whatever_is_accepted_survives_storage(parameters):
    accepted = []
    for parameter in parameters:
        with contextlib.suppress(InputError):
            read_clause(ATLAS, [parameter])
            accepted.append(parameter)
    wanted = Filter(read_clause(ATLAS, accepted), (("a", clause("lat=1.25;lon=2;severity=Minor")),))
    assert load_filter.__wrapped__(dump_filter(wanted)) == wanted

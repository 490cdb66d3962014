"""Polygons and circles as issuers write them."""

import pytest
from shapely import Point, Polygon

from alertd.cap.model import Circle
from alertd.cap.reader import read
from alertd.cap.shapes import polygon_text
from alertd.errors import InputError
from tests.support.alerts import SQUARE, document


def area(element, text, warning):
    reading = read(document(f"<{element}>{text}</{element}>"))
    [line] = reading.warnings
    assert line.startswith(f"<{element}> at line 18: ")
    assert warning in line
    return reading.alert.infos[0].areas[0]


@pytest.mark.parametrize(
    ("written", "warning", "meant"),
    [
        ("", "is empty", None),
        ("\n  ", "is empty", None),
        ("null", "is empty", None),
        ("40,-74 41,-74 41,-73 40,-73", "the ring is closed", SQUARE),
        (f"\n  {SQUARE}\n", "padded", SQUARE),
        (f"40,-74 {SQUARE} 40,-74", "repeated points", SQUARE),
        (SQUARE.replace(",", ", "), "stray spaces", SQUARE),
        (SQUARE.replace(" ", ";"), "stray spaces", SQUARE),
        (SQUARE.replace(",", " "), "not grouped in pairs", SQUARE),
        (SQUARE.replace(" ", ","), "not grouped in pairs", SQUARE),
        ("1.5,1,0 2,1,0 2,2,0 1.5,1,0", "third number", "1.5,1 2,1 2,2 1.5,1"),
        ("0,0 1,1 1,0 0,1 0,0", "crosses itself", "0,0 1,1 1,0 0,1 0,0"),
        ("50,179 50,181.5 51,181.5 50,179", "past 180", "50,179 50,-178.5 51,-178.5 50,179"),
        ("50,-179 50,-182 51,-182 50,-179", "past 180", "50,-179 50,178 51,178 50,-179"),
        ("100,13 101,13 101,14 100,13", "reversed", "13,100 13,101 14,101 13,100"),
    ],
)
def test_a_polygon_is_repaired(written, warning, meant):
    polygons = area("polygon", written, warning).polygons
    assert [polygon_text(ring) for ring in polygons] == ([meant] if meant else [])


def test_a_polygon_of_one_point_is_that_point():
    assert area("polygon", "40,-74 " * 3 + "40,-74", "one point").circles == (Circle((40, -74), 0),)


def test_a_polygon_with_no_inside_still_covers_its_line():
    [ring] = area("polygon", "40,-74 41,-74 40,-74", "encloses nothing").polygons
    assert Polygon(ring).contains(Point(40.5, -74))
    assert not Polygon(ring).contains(Point(40.5, -74.001))


@pytest.mark.parametrize(
    "text", ["50,179 50,-179 51,-179 51,179 50,179", "-9,-180 -9,180 9,180 9,-180 -9,-180"]
)
def test_the_date_line_is_no_fault(text):
    reading = read(document(f"<polygon>{text}</polygon>"))
    assert reading.warnings == ()
    assert Polygon(reading.alert.infos[0].areas[0].polygons[0]).area > 0


@pytest.mark.parametrize(
    ("written", "warning", "meant"),
    [
        ("40.5,-74 0", "radius is zero", Circle((40.5, -74), 0)),
        ("40.5, -74, 10km", "loosely written", Circle((40.5, -74), 10)),
        ("40.5,190 10", "past 180", Circle((40.5, -170), 10)),
    ],
)
def test_a_circle_is_repaired(written, warning, meant):
    assert area("circle", written, warning).circles == (meant,)


@pytest.mark.parametrize(
    ("element", "text", "cause"),
    [
        ("polygon", "downtown", "'downtown' is not a 'latitude,longitude' pair"),
        ("polygon", "40,-74 41 41,-73 40,-74", "'41' is not"),
        ("polygon", "40 -74 41 -74 41 -73 40 -73", "'40' is not"),
        ("polygon", "40,-74 nan,-74 41,-73 40,-74", "'nan,-74' is not"),
        ("polygon", "40,-74 141,-74 41,-73 40,-74", "latitude 141"),
        ("polygon", "40,-740 41,-74 41,-73 40,-740", "longitude -740"),
        ("polygon", "0,0 0,200 1,200 0,0", "east or west"),
        pytest.param("polygon", "0,0 1,1 1,0 0,1 " * 200, "not in order", id="scribble"),
        ("circle", "40.5,-74", "radius"),
        ("circle", "40,5,10", "radius"),
        ("circle", "40.5,-74 -1", "radius -1"),
        ("circle", "40.5,-74 10 miles", "in km"),
    ],
)
def test_a_shape_is_never_guessed(element, text, cause):
    with pytest.raises(InputError, match=f"<{element}> at line 18: .*{cause}") as refused:
        read(document(f"<{element}>{text}</{element}>"))
    assert refused.value.field == element


def test_reversed_polygons_cast_doubt_on_the_others():
    places = f"<polygon>100,13 101,13 101,14 100,13</polygon><polygon>{SQUARE}</polygon>"
    with pytest.raises(InputError, match="either way"):
        read(document(places))

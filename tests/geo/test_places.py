import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from alertd.errors import InputError
from alertd.geo.atlas import Atlas
from alertd.geo.places import Circle, Code, Point, Polygon, Zip, arc_band, dump_place, ellipse, load_place
from alertd.geo.region import Region
from tests.geo.samples import area

lats, lons = st.floats(-90, 90), st.floats(-180, 180)
words = st.text(min_size=1).filter(str.strip)


@given(
    st.builds(Point, lats, lons)
    | st.builds(Circle, lats, lons, st.floats(0, 20_000))
    | st.builds(Code, words, words)
    | st.builds(Polygon, st.lists(st.tuples(lats, lons), min_size=3, max_size=6, unique=True).map(tuple))
    | st.just(Zip("00501"))
)
def test_a_stored_place_is_read_back(place):
    text = dump_place(place)
    assert {load_place(text)} == {place}
    assert text.split() == [text]


def test_the_stored_form_is_stable():
    places = [Code("SAME", "036061"), Zip("10027"), Point(40.81, -74), Circle(1, 2, 3.5)]
    assert list(map(dump_place, places)) == ["ASAME,036061", "Z10027", "P40.81,-74", "C1,2,3.5"]


@pytest.mark.parametrize("text", ["", "P1", "P91,0", "G1,2,3", "Anothing", "Q1,2", "Z1"])
def test_a_damaged_stored_place_is_refused(text):
    with pytest.raises(InputError, match="not a stored place"):
        load_place(text)


@pytest.mark.parametrize(
    ("make", "arguments", "field"),
    [
        (Point, (91, 0), "lat"),
        (Point, (0, math.nan), "lon"),
        (Circle, (0, 0, -1), "radius"),
        (Circle, (0, 0, math.inf), "radius"),
        (Polygon, (((0, 0), (1, 1), (0, 0)),), "polygon"),
        (Code, ("SAME", " "), "area"),
        (ellipse, (0, 0, 1, 1, math.nan), "orientation"),
        (arc_band, (0, 0, 5, 1, 0, 90), "innerRadius"),
    ],
)
def test_a_value_out_of_range_names_its_field(make, arguments, field):
    with pytest.raises(InputError) as caught:
        make(*arguments)
    assert caught.value.field == field


def holds(place, lat, lon):
    return Region(Atlas(), [area(circle=(lat, lon, 0))]).reaches(place)


def test_an_ellipse_lies_along_its_bearing():
    eastward = ellipse(0, 0, 100, 10, 90)
    assert holds(eastward, 0, 0.85)
    assert not holds(eastward, 0.2, 0)


def test_an_arc_band_opens_clockwise_and_has_a_hollow():
    northeast = arc_band(0, 0, 50, 100, 0, 90)
    assert holds(northeast, 0.5, 0.5)
    assert not holds(northeast, 0.1, 0.1)
    assert not holds(northeast, 0.5, -0.5)


def test_curves_with_no_ring_become_discs():
    assert ellipse(1, 2, 0, 0, 0) == Circle(1, 2, 0)
    assert arc_band(1, 2, 3, 4, 0, 360) == Circle(1, 2, 4)

import math

import pytest

from alertd.geo import packaged
from alertd.geo.places import Circle, Code, Point, Polygon, Zip
from alertd.geo.region import Region
from tests.geo.samples import area, atlas_with_cantons, box

atlas = atlas_with_cantons()
HARLEM, BATTERY, BROOKLYN = Point(40.81, -73.95), Point(40.71, -74.01), Point(40.65, -73.95)
UPTOWN = box(40.80, -73.965, 40.82, -73.945)


def reaches(where, place, **options):
    return Region(atlas, [where], **options).reaches(atlas.code(place) if isinstance(place, str) else place)


@pytest.mark.parametrize(
    "where",
    [
        *map(area, ("SAME=036061", "FIPS6=036061", "fips=36061", "UGC=NYC061", "UGC=NYZ072", "SAME=236061")),
        *map(
            area,
            ("SAME=036000", "SAME=000000", "ZIP=10027-1234", "UGC=NJZ001-NYZ070>072-211200-", "Canton=CU"),
        ),
        area(polygon=UPTOWN),
        area(circle=(40.81, -73.96, 0.5)),
    ],
    ids=str,
)
def test_any_way_of_naming_a_place_matches_any_other(where):
    region = Region(atlas, [where])
    here = [Point(40.81, -73.96), Circle(40.81, -73.9, 6), Polygon(UPTOWN), Zip("10027")]
    here += map(atlas.code, ["36061", "236061", "NYZ072", "036000", "000000", "ZIP:10027"])
    away = [Point(51.5, 0), Circle(45.5, -73.6, 9), Code("Canton", "ZH"), Code("X", "036061")]
    assert [place for place in here if not region.reaches(place)] == []
    assert [place for place in away if region.reaches(place)] == []


@pytest.mark.parametrize("where", [area("SAME=036061"), area("UGC=NYZ072"), area(polygon=UPTOWN)], ids=str)
@pytest.mark.parametrize("place", ["036047", "034000", "NYZ075", "ANZ338", Zip("11226"), BROOKLYN], ids=str)
def test_the_neighbours_are_not_reached(where, place):
    assert not reaches(where, place)


@pytest.mark.parametrize(
    ("code", "point"),
    [
        ("SAME=002016", Point(52.85, 173.1)),  # Attu, past the date line
        ("SAME=002016", Point(51.87, -176.65)),
        ("SAME=002261", Point(61.13, -146.35)),  # retired
        ("SAME=009110", Point(41.76, -72.68)),  # a planning region
        ("SAME=066010", Point(13.47, 144.75)),
        ("SAME=060010", Point(-14.28, -170.70)),
        ("SAME=072127", Point(18.42, -66.06)),
        ("SAME=015009", Point(20.83, -156.92)),  # one island of several
        ("SAME=012103", Point(27.978, -82.827)),  # a barrier island that rounding has lost
        ("SAME=057450", Point(41.1, -124.3)),
        ("UGC=PZZ450", Point(41.1, -124.3)),
    ],
)
def test_codes_reach_points_in_awkward_places(code, point):
    assert reaches(area(code), point)
    assert reaches(area("SAME=000000"), point)
    assert not reaches(area(code), HARLEM)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("046113", "046102"),
        ("002270", "002158"),
        ("002261", "002063"),
        ("012025", "012086"),
        ("009003", "009110"),
    ],
)
def test_old_and_new_codes_match_each_other(old, new):
    assert reaches(area(f"SAME={old}"), new)
    assert reaches(area(f"SAME={new}"), old)


def test_a_county_part_does_not_reach_another_part():
    part = area("SAME=106037")
    assert [reaches(part, code) for code in ("106037", "006037", "906037")] == [True, True, False]


def test_a_polygon_reaches_a_county_it_enters_but_not_one_it_touches():
    border = -102.045  # between Colorado and Kansas
    touching, entering = (area(polygon=box(39.2, -102.4, 39.4, east)) for east in (border, border + 0.03))
    assert [reaches(touching, code) for code in ("008063", "020181", "020000")] == [True, False, False]
    assert reaches(entering, "020181")


def test_a_point_sized_alert_on_a_border_reaches_both_sides():
    assert all(reaches(area(circle=(39.3, -102.048, 0)), code) for code in ("008063", "020181"))


def test_shapes_decide_for_coordinates_unless_the_union_is_asked_for():
    storm = area("SAME=036061", "SAME=036047", polygon=UPTOWN)
    places = [HARLEM, "036047", BATTERY, Zip("10004")]
    assert [reaches(storm, place) for place in places] == [True, True, False, False]
    assert all(reaches(storm, place, union=True) for place in places)
    assert Region(atlas, [area(polygon=UPTOWN), area("SAME=036061")]).reaches(BATTERY)


def test_the_margin_round_a_shape_is_small():
    square = area(polygon=box(10, 10, 11, 11))
    assert [reaches(square, Point(lat, 10.5)) for lat in (11, 11.0009, 11.002)] == [True, True, False]


@pytest.mark.parametrize(
    ("where", "inside", "outside"),
    [
        (
            area(polygon=box(-20, 175, -15, -175)),
            [(-17, 179), (-17, -179), (-17, 180)],
            [(-17, 0), (-17, 170)],
        ),
        (area(circle=(0, 179.9, 50)), [(0, -179.8), (0, -180)], [(0, -179), (0, 0)]),
        (area(circle=(88, 0, 500)), [(90, 0), (89, 180), (84, 0)], [(86, 180), (80, 0)]),
        (area(circle=(0, 0, 15_000)), [(90, 0), (-90, 0), (0, 130)], [(0, 180), (0, -140)]),
        (area(polygon=((80, 0), (80, 120), (80, -120), (80, 0))), [(85, 60), (85, 180)], [(70, 0)]),
        (area(polygon=box(-10, -180, 10, 180)), [(0, 0), (0, 179)], [(20, 0)]),
        (area(polygon=((0, 0), (2, 2), (2, 0), (0, 2), (0, 0))), [(0.3, 1), (1.7, 1)], [(1, 0.2)]),
        (area(polygon=((0, 0), (1, 1), (0, 0))), [(0.5, 0.5)], [(0.5, 0.6)]),
    ],
    ids=["date line", "circle on it", "pole", "both poles", "cap", "band", "bow tie", "line"],
)
def test_awkward_shapes(where, inside, outside):
    region = Region(atlas, [where])
    assert [spot for spot in inside + outside if region.reaches(Point(*spot))] == inside


def test_fire_says_which_boundary_a_zone_code_has():
    public, fire = (packaged.outline(key).shape for key in ("NCZ051", "NCZ051" + packaged.FIRE))
    spot = public.difference(fire.buffer(0.05)).representative_point()
    zone, point = area("UGC=NCZ051"), Point(spot.y, spot.x)
    assert [reaches(zone, point, fire=fire) for fire in (True, None, False)] == [False, True, True]


def test_a_hopeless_tangle_counts_as_its_hull():
    star = tuple((math.sin(step * 2.4), math.cos(step * 2.4)) for step in range(3000))
    region = Region(atlas, [area(polygon=star)])
    assert [region.reaches(Point(lat, 0)) for lat in (0, 0.99, 1.1)] == [True, True, False]


def test_codes_the_atlas_lacks_match_by_equality():
    assert reaches(area("emma_id=il043"), "EMMA_ID:IL043")
    assert not reaches(area("EMMA_ID=IL042"), "EMMA_ID:IL043")
    assert reaches(area("UGC=NYZ999"), Code("UGC", "NYZ999"))
    assert reaches(area("UGC=NYZ999"), "036000")


def test_local_areas_match_like_packaged_ones():
    zurich = area("canton=zh")
    places = [Point(47.5, 8.5), "Canton:CH", "Canton:SG", Point(47.5, 9.01)]
    assert [reaches(zurich, place) for place in places] == [True, True, False, False]
    assert reaches(area("SAME=036061"), "Canton:CU")
    assert not reaches(area(polygon=box(47.2, 8.5, 47.4, 9)), "Canton:SG")


def test_only_a_region_with_no_code_or_shape_is_empty():
    assert Region(atlas, [area()]).empty
    assert not Region(atlas, [area("X=y")]).empty

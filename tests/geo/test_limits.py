import pytest

from alertd.geo.limits import outside
from tests.geo.samples import area, atlas_with_cantons, box

atlas = atlas_with_cantons()


def beyond(allowed, where):
    return outside(atlas, [where], [atlas.code(text) for text in allowed.split()])


@pytest.mark.parametrize(
    ("allowed", "where"),
    [
        ("", area("SAME=000000")),
        ("036061", area("SAME=036061", "UGC=NYC061", "SAME=136061", "UGC=NYZ072", "ZIP=10027", "Canton=CU")),
        ("NYZ072", area("SAME=036061")),
        ("036000", area("SAME=036000", "UGC=NYZ001>099", "SAME=036999", circle=(43, -75, 30))),
        ("000000", area("SAME=048000", "UGC=PZZ450", circle=(39, -98, 500))),
        ("010001 010003 010005", area("SAME=010000")),
        ("036061 036005", area("UGC=NYZ072>073")),
        ("036061", area(circle=(40.78, -73.97, 0))),
        ("036061", area(polygon=((40.70, -74.02), (40.88, -73.93), (40.87, -73.91), (40.71, -73.97)))),
        ("008063", area(polygon=box(39.2, -102.4, 39.4, -102.04))),  # just over the state line
        ("008063 020181", area(polygon=box(39.2, -102.4, 39.4, -101.8))),
        ("012086", area(polygon=box(25.6, -80.5, 25.9, -80.05))),  # across the bay
        ("002016", area(circle=(52.9, 172.9, 3))),
        ("Canton:CH", area("Canton=ZH", polygon=box(47, 8, 48, 10))),
        ("X:y", area("x=Y")),
    ],
    ids=str,
)
def test_permitted(allowed, where):
    assert beyond(allowed, where) == []


@pytest.mark.parametrize(
    ("allowed", "where", "described"),
    [
        ("036061", area("SAME=036061", "SAME=036047"), "036047 (Kings County, NY)"),
        ("036061", area("SAME=036000"), "036000 (New York)"),
        ("036000", area("SAME=000000"), "000000 (United States)"),
        ("036061", area("UGC=NYZ072>073"), "NYZ073"),
        ("036061", area("SAME=036999"), "036999"),
        ("036061", area("ZIP=11226"), "ZIP:11226"),
        ("036061", area("EMMA_ID=IL043"), "EMMA_ID:IL043"),
        ("136061", area("SAME=036061"), "036061"),
        ("136061", area("SAME=236061"), "236061"),
        ("051059 051013", area("SAME=051610"), "Falls Church"),  # so small that it fits in the tolerance
        ("036061", area("SAME=036061", circle=(40.78, -73.97, 30)), "the circle within 30 km"),
        ("008063", area(polygon=box(39.2, -102.4, 39.4, -102.0)), "the polygon from 39.2, -102.4"),
        ("008063", area(polygon=box(39.2, -102.041, 39.4, -102.036)), "the polygon"),  # wholly next door
        ("012086", area(polygon=box(25.6, -80.5, 25.9, -79.5)), "the polygon"),
        ("048141", area(polygon=box(31.68, -106.5, 31.95, -106.3)), "the polygon"),  # into Mexico
        ("000000", area(circle=(51.5, 0, 1)), "the circle"),
        ("Canton:ZH", area("Canton=SG"), "St. Gallen"),
        ("X:y", area("X=y", circle=(0, 0, 1)), "the circle"),
    ],
    ids=str,
)
def test_what_lies_outside_is_described(allowed, where, described):
    [found] = beyond(allowed, where)
    assert described in found


def test_a_range_cannot_hide_a_code_the_atlas_lacks():
    assert beyond("036061", area("UGC=NYZ072>072-NJZ999")) == ["NJZ999"]

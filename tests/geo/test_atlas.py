import subprocess
import sys

import pytest

from alertd.errors import InputError
from alertd.geo.places import Code, Point, Zip
from alertd.geo.region import Region
from tests.geo.samples import area, atlas_with_cantons

atlas = atlas_with_cantons()


@pytest.mark.parametrize(
    ("text", "written"),
    [
        *(
            (text, "036061")
            for text in ("036061", "36061", " nyc061 ", "same:036061", "FIPS:36061", "ugc:NYC061")
        ),
        *((text, "036000") for text in ("036000", "36000", "NYZ000", "NYCALL", "FIPS:36")),
        *((text, text) for text in ("000000", "136061", "NYZ072", "PZZ450", "057450", "073000", "ZIP:10027")),
        *((text, text) for text in ("009110", "002063", "002261", "046113", "066010", "072127", "AKZ017")),
        *((text, text) for text in ("FIPS:EI30", "BCZ220", "profile:CAP-CP:Location:0.3:3520005")),
        ("canton:zh", "Canton:ZH"),
    ],
)
def test_a_code_has_one_spelling_that_reads_back(text, written):
    code = atlas.code(text)
    assert str(code) == written
    assert atlas.code(written) == code


@pytest.mark.parametrize(
    "text",
    [
        "036999",
        "099001",
        "NYZ999",
        "XXC001",
        "6037",
        "",
        "Manhattan",
        "SAME:036999",
        "UGC:XXZ001",
        "Canton:XX",
        "ZIP:00000",
    ],
)
def test_an_unknown_code_is_refused_by_name(text):
    with pytest.raises(InputError, match=repr(text)) as caught:
        atlas.code(text)
    assert caught.value.field == "area"


def test_a_zip_given_as_an_area_gets_a_hint():
    with pytest.raises(InputError, match="is a ZIP code"):
        atlas.code("10027")


@pytest.mark.parametrize(("text", "same"), [("6037", "006037"), ("1001", "001001"), ("36061.0", "036061")])
def test_zeros_lost_by_a_spreadsheet_are_restored(text, same):
    assert atlas.code(text, restore_zeros=True) == Code("SAME", same)


@pytest.mark.parametrize(
    "text", ["02108", "2108", "02108-1234", "021081234", "21081234", "2108-1234", "2108.0"]
)
def test_zip_spellings(text):
    assert atlas.zip(text) == Zip("02108")


@pytest.mark.parametrize("text", ["00000", "1", "ABCDE", "100277", "09001"])
def test_an_unknown_zip_is_refused_by_name(text):
    with pytest.raises(InputError, match=text):
        atlas.zip(text)


@pytest.mark.parametrize(
    ("fields", "written"),
    [
        ({"country": "US", "A1": "NY", "A2": "Kings", "PC": "10027"}, "10027"),
        ({"country": "us", "A1": "New York", "A2": "New York County"}, "036061"),
        ({"A1": "NY", "A2": "Brooklyn"}, "036047"),
        ({"A1": "NM", "A2": "Dona Ana"}, "035013"),
        ({"A1": "MO", "A2": "Saint Louis"}, "029189"),
        ({"A1": "MO", "A2": "City of St. Louis"}, "029510"),
        ({"A1": "VA", "A2": "James City"}, "051095"),
        ({"A1": "LA", "A2": "Orleans"}, "022071"),
        ({"A1": "AZ", "A3": "Flagstaff"}, "004005"),
        ({"country": "US", "A1": "US-TX"}, "048000"),
        ({"country": "PR"}, "072000"),
        ({"country": "US"}, "000000"),
        ({"country": "CH", "A1": "zurich"}, "Canton:ZH"),
    ],
)
def test_civic_addresses(fields, written):
    assert str(atlas.civic(fields)) == written


def test_a_town_in_several_counties_is_reached_from_each():
    town = atlas.civic({"A1": "MO", "A3": "Kansas City"})
    reached = [Region(atlas, [area(f"UGC={ugc}")]).reaches(town) for ugc in ("MOC095", "MOC047", "MOC019")]
    assert reached == [True, True, False]


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({}, "A1"),
        ({"A1": "Narnia"}, "A1"),
        ({"A1": "NY", "A2": "Gotham"}, "A2"),
        ({"A1": "NY", "A3": "Gotham"}, "A3"),
        ({"country": "DE", "PC": "10027"}, "country"),
    ],
)
def test_an_unknown_address_names_its_field(fields, field):
    with pytest.raises(InputError) as caught:
        atlas.civic(fields)
    assert caught.value.field == field


@pytest.mark.parametrize(
    ("place", "name"),
    [
        (Code("UGC", "NYC061"), "New York County, NY"),
        (Code("SAME", "906037"), "southeast Los Angeles County, CA"),
        (Code("SAME", "036000"), "New York"),
        (Code("UGC", "NYZ072"), "zone NYZ072, New York County, NY"),
        (Code("canton", "zh"), "Zürich"),
        (Code("X", "y"), "X:y"),
        (Zip("10027"), "New York, NY 10027"),
        (Point(1, 2), "1.0000, 2.0000"),
    ],
)
def test_names(place, name):
    assert atlas.name(place) == name


def test_only_codes_of_known_schemes_are_unknown():
    known = area("SAME=036061", "UGC=NYZ072>099", "FIPS=EI30", "UGC=BCZ220", "EMMA_ID=IL043", "Canton=ZH")
    wrong = area("SAME=036999", "UGC=XXZ001", "ZIP=00000", "canton=XX", "FIPS6=abc")
    assert atlas.unknown([known, wrong]) == [
        "SAME:036999",
        "UGC:XXZ001",
        "ZIP:00000",
        "canton:XX",
        "FIPS6:abc",
    ]


def test_geocodes_for_writing():
    written = [
        atlas.geocode(atlas.code(text)) for text in ("nyc061", "nyz072", "057450", "canton:zh", "a:b:c")
    ]
    assert written == [
        ("SAME", "036061"),
        ("UGC", "NYZ072"),
        ("SAME", "057450"),
        ("Canton", "ZH"),
        ("a:b", "c"),
    ]


def test_codes_alone_load_no_boundaries():
    script = """
from alertd.cap.model import Area
from alertd.geo import atlas, index, packaged, region
known = atlas.Atlas()
subscribers = index.PlaceIndex(known)
subscribers.add("resident", (known.code("36061"),))
print(subscribers.match(region.Region(known, [Area("", geocodes=(("UGC", "NYZ072"),))])))
print(packaged.outline.cache_info().currsize, packaged.areas.cache_info().currsize)
"""
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert printed.splitlines() == ["['resident']", "0 1"]

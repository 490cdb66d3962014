import json

import pytest
import shapely

from alertd.errors import InputError
from alertd.geo.geojson import read_areas
from tests.geo.samples import box, collection, feature

SQUARE = box(47, 8, 48, 9)
ZURICH = feature(SQUARE, code="ZH", name="Zürich")


def read(text, **options):
    found = read_areas(text if isinstance(text, bytes) else text.encode(), scheme="Canton", **options)
    return [(one.value, one.name, round(shapely.from_wkb(one.wkb).area, 4)) for one in found]


def shaped(kind, coordinates):
    return json.dumps(ZURICH | {"geometry": {"type": kind, "coordinates": coordinates}})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(encoding):
    assert read(collection(ZURICH).encode(encoding)) == [("ZH", "Zürich", 1)]


@pytest.mark.parametrize(
    "text", [json.dumps(ZURICH), json.dumps([ZURICH]), f"\x1e{json.dumps(ZURICH)}\n" * 2]
)
def test_a_feature_a_list_or_a_sequence(text):
    assert read(text) == [("ZH", "Zürich", 1)]


@pytest.mark.parametrize(
    ("properties", "options", "expected"),
    [
        ({"CANTON": "ZH", "code": "1", "NAME_DE": "Zürich"}, {}, ("ZH", "Zürich")),
        ({"id": 7, "NUTS_ID": "CH040"}, {}, ("CH040", "CH040")),
        ({"ID": 7.0, "label": " Zürich\n"}, {}, ("7", "Zürich")),
        ({"a": "1", "b": "2", "code": "3"}, {"code_property": "B", "name_property": "a"}, ("2", "1")),
    ],
)
def test_properties(properties, options, expected):
    assert read(collection(feature(SQUARE, **properties)), **options) == [(*expected, 1)]


def test_features_with_one_code_are_one_area():
    assert read(collection(ZURICH, feature(box(0, 0, 1, 2), code="zh"))) == [("ZH", "Zürich", 3)]


@pytest.mark.parametrize(
    ("rings", "size"),
    [
        ([[[0, 0], [4, 0], [4, 4], [0, 4]], [[1, 1], [2, 1], [2, 2], [1, 2]]], 15),
        ([[[0, 0, 9], [2, 2, 9], [2, 0, 9], [0, 2, 9]]], 2),
        ([[[179, 0], [-179, 0], [-179, 1], [179, 1]]], 2),
        ([[[179, 0], [181, 0], [181, 1], [179, 1]]], 2),
    ],
    ids=["hole", "crossed, with heights", "date line", "past 180"],
)
def test_shapes(rings, size):
    assert read(shaped("Polygon", rings)) == read(shaped("MultiPolygon", [rings])) == [("ZH", "Zürich", size)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no features"),
        ("<kml/>", "not JSON.*line 1"),
        ("[" * 100_000, "too deep"),
        (b"PK\x03\x04", "compressed"),
        (collection(feature(SQUARE, code="1", name="Москва")).encode("cp1251"), "not UTF-8"),
        (json.dumps(ZURICH["geometry"]), "not a GeoJSON Feature"),
        (collection(ZURICH, crs={"properties": {"name": "EPSG:2056"}}), "WGS 84.*2056"),
        (collection(feature(SQUARE, a="1", b="2")), "--code-property.*a, b"),
        (collection(ZURICH, feature(SQUARE, name="Bern")), "feature 2 has no 'code'"),
        (collection(ZURICH | {"geometry": None}), r"feature 1 \(ZH\): it has no geometry"),
        (shaped("Point", [8, 47]), "it is a Point"),
        (shaped("Polygon", []), "encloses nothing"),
        (shaped("Polygon", [[[0, 0], [1, 1], [2, 2], [0, 0]]]), "encloses nothing"),
        (shaped("Polygon", [[8, 47], [9, 47], [9, 48]]), "not rings"),
        (
            shaped("Polygon", [[[35, 139], [36, 139], [36, 140]]]),
            r"\[35, 139\] is not \[longitude, latitude\]",
        ),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_refusal_names_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_mistyped_property_lists_the_real_ones():
    with pytest.raises(InputError, match=r"'cod'.*code, name"):
        read(collection(ZURICH), code_property="cod")

"""The atlas against NWS lists, outlines and alerts that it was not built from."""

import json

import pytest
import shapely

from alertd.geo import labels
from alertd.geo.atlas import Atlas
from alertd.geo.geojson import read_areas
from alertd.geo.limits import outside
from alertd.geo.places import Point
from alertd.geo.region import Region
from tests.geo.samples import area
from tests.support.outside import corpus

atlas = Atlas()


@pytest.mark.parametrize("file", corpus("geo/SameCode.txt"))
def test_every_same_code_is_known_and_in_its_state(file):
    for line in file.read_text("latin-1").splitlines():
        code = atlas.code(line[:6])
        assert code == atlas.code(f"{line.strip()[-2:]}C{line[3:6]}")


@pytest.mark.parametrize("file", corpus("geo/ugc-*.geojson"))
def test_a_finer_outline_is_reached_all_along_its_edge(file):
    ugc = file.stem.removeprefix("ugc-")
    edge = shapely.get_coordinates(shapely.from_geojson(file.read_text()))
    region = Region(atlas, [area(f"UGC={ugc}")])
    assert [(lat, lon) for lon, lat in edge if not region.reaches(Point(lat, lon))] == []


@pytest.mark.parametrize("file", corpus("geo/ugc-[KM]*.geojson"))  # the marine one cuts across headlands
def test_a_finer_outline_as_a_polygon_reaches_no_neighbour_and_is_permitted(file):
    ugc = file.stem.removeprefix("ugc-")
    shape = shapely.from_geojson(file.read_text())
    drawn = area(polygon=tuple((lat, lon) for lon, lat in shape.exterior.coords))
    by_shape, by_code = Region(atlas, [drawn]), Region(atlas, [area(f"UGC={ugc}")])
    assert by_shape.reaches(atlas.code(ugc))
    assert set(filter(labels.is_county, by_shape.labels)) == set(filter(labels.is_county, by_code.labels))
    assert outside(atlas, [drawn], [atlas.code(ugc)]) == []


@pytest.mark.parametrize("file", corpus("geo/ugc-*.geojson"))
def test_an_outline_loads_as_a_local_area(file):
    [loaded] = read_areas(file.read_bytes(), scheme="OWN")
    assert shapely.from_wkb(loaded.wkb).area == pytest.approx(shapely.from_geojson(file.read_text()).area)


@pytest.mark.parametrize("file", corpus("nws/active-national-*.json"))
def test_zones_alone_reach_the_counties_that_the_nws_lists_beside_them(file):
    listed = reached = 0
    for feature in json.loads(file.read_text())["features"]:
        geocode = feature["properties"]["geocode"]
        zones = area(*(f"UGC={ugc}" for ugc in geocode.get("UGC", ())))
        assert atlas.unknown([zones]) == []
        region = Region(atlas, [zones])
        listed += len(geocode.get("SAME", ()))
        reached += sum(region.reaches(atlas.code(same)) for same in geocode.get("SAME", ()))
    assert reached > 0.99 * listed  # zones are redrawn over the years

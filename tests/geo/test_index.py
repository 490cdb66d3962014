import random

from hypothesis import given, settings
from hypothesis import strategies as st

from alertd.geo import tree
from alertd.geo.index import PlaceIndex
from alertd.geo.nearby import Nearby
from alertd.geo.outline import Patch
from alertd.geo.places import Circle, Point, Polygon, Zip
from alertd.geo.region import Region
from tests.geo.samples import area, atlas_with_cantons, box

atlas = atlas_with_cantons()
CODES = """036061 136061 236061 036005 036000 034003 NYZ072 NJZ104 002016 ANZ338 073338 000000
Canton:ZH Canton:CU X:y ZIP:10027"""

# Everything falls in a few spots, so that near misses are common.
spots = st.sampled_from(
    [(40.8, -73.95, 0.2), (40.8, -73.95, 0.2), (52, 179.8, 1), (47.5, 9, 0.1), (88, 0, 2)]
)
offsets = st.floats(-1, 1)


def position(spot, north, east):
    lat, lon, spread = spot
    return lat + north * spread, (lon + east * spread + 180) % 360 - 180


positions = st.builds(position, spots, offsets, offsets)
circles = st.builds(lambda at, km: (*at, km), positions, st.sampled_from([0, 0.3, 2, 9, 60, 400]))
rings = spots.flatmap(
    lambda spot: st.lists(
        st.builds(position, st.just(spot), offsets, offsets), min_size=3, max_size=5, unique=True
    )
).map(tuple)
codes = st.sampled_from([atlas.code(text) for text in CODES.split()])
places = (
    codes
    | st.sampled_from(["10027", "10451", "07020", "99546"]).map(Zip)
    | positions.map(lambda at: Point(*at))
    | circles.map(lambda circle: Circle(*circle))
    | rings.map(Polygon)
)
areas = st.builds(
    lambda named, ring, circle: area(
        *("=".join(atlas.geocode(code)) for code in named), polygon=ring, circle=circle
    ),
    st.lists(codes, max_size=2),
    st.none() | rings,
    st.none() | circles,
)


@settings(max_examples=120)
@given(
    st.lists(st.tuples(st.integers(0, 20), st.lists(places, max_size=3).map(tuple)), min_size=8, max_size=30),
    st.lists(areas, max_size=2),
    st.booleans(),
)
def test_the_index_equals_brute_force(steps, where, union):
    index, held, region = PlaceIndex(atlas), {}, Region(atlas, where, union=union)
    wanted = set()
    for key, own in steps:
        if key in held:
            index.remove(key, held.pop(key))
            wanted.discard(key)
        else:
            index.add(key, held.setdefault(key, own))
            if not own or any(map(region.reaches, own)):
                wanted.add(key)
        assert sorted(index.match(region)) == sorted(wanted)
        assert len(index) == len(held)


def test_a_crowded_index_equals_brute_force_as_it_fills_and_empties(monkeypatch):
    monkeypatch.setattr(tree, "_LEAF_SIZE", 8)
    chance = random.Random(1)
    held = {}
    for key in range(3000):
        lat, lon = round(chance.uniform(40.5, 41.1), 2), round(chance.uniform(-74.3, -73.7), 2)
        kinds = (
            Point(lat, lon),
            Circle(lat, lon, chance.choice([1, 4])),
            Polygon(box(lat, lon, lat + 0.03, lon + 0.01)),
        )
        held[key] = kinds[key % 3]
    index = PlaceIndex(atlas)
    for key, place in held.items():
        index.add(key, (place,))
    slant = ((40.5, -74.3), (41.1, -73.72), (41.1, -73.7), (40.5, -74.3))
    regions = [Region(atlas, [where]) for where in (area("SAME=036061", "UGC=NYZ073"), area(polygon=slant))]
    for leaving in (2000, 990, 10):
        for region in regions:
            assert sorted(index.match(region)) == [
                key for key, place in held.items() if region.reaches(place)
            ]
        for key in chance.sample(sorted(held), leaving):
            index.remove(key, (held.pop(key),))
    assert len(index) == 0
    assert index.match(regions[0]) == []


def test_a_small_shape_tests_few_of_many_points(monkeypatch):
    index = PlaceIndex(atlas)
    for key in range(40_000):
        index.add(key, (Point(key // 200 / 100, key % 200 / 100),))
    tested, holds_each = [], Patch.holds_each
    monkeypatch.setattr(Patch, "holds_each", lambda self, x, y: tested.extend(x) or holds_each(self, x, y))
    assert len(index.match(Region(atlas, [area(polygon=box(1, 1, 1.09, 1.09))]))) == 100
    assert len(tested) < 200


def test_repeats_and_strays_change_nothing():
    index, twice = PlaceIndex(atlas), (atlas.code("36061"), atlas.code("NYC061"), Point(40.81, -73.95))
    region = Region(atlas, [area("SAME=036061")])
    index.add("a", twice)
    index.add("a", twice)
    index.remove("b", twice)
    index.match(region).clear()
    assert (index.match(region), len(index)) == (["a"], 1)


def test_an_empty_region_matches_only_those_with_no_place():
    index = PlaceIndex(atlas)
    index.add("everywhere", ())
    index.add("nation", (atlas.code("000000"),))
    assert index.match(Region(atlas, [])) == ["everywhere"]


@settings(max_examples=120)
@given(st.lists(areas, min_size=1, max_size=4), st.lists(places, min_size=5, max_size=20))
def test_nearby_leaves_out_no_region_that_reaches_a_place(where, asked):
    regions = [Region(atlas, [each]) for each in where]
    nearby = Nearby(regions)
    for place in asked:
        assert nearby.around((place,)) >= {at for at, region in enumerate(regions) if region.reaches(place)}


def test_nearby_leaves_out_what_is_far():
    nearby = Nearby([Region(atlas, [area(code)]) for code in ("SAME=036061", "SAME=006037", "X=y")])
    for place in (Point(40.78, -73.97), Circle(40.78, -73.97, 20), Zip("10027"), atlas.code("NYZ072")):
        assert nearby.around((place,)) == {0}

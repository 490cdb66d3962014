"""Who gets an alert, over real sockets."""

import json

from tests.support.cap import alert, geocode, info
from tests.support.node import until

CENTRAL_PARK, BROOKLYN = "lat=40.781;lon=-73.966", "lat=40.65;lon=-73.95"
OVER_THE_PARK = "<polygon>40.77,-73.975 40.79,-73.965 40.785,-73.955 40.768,-73.968 40.77,-73.975</polygon>"


def heard(phones):
    """For each filter, the identifiers of what its phone was sent."""
    return {
        wanted: " ".join(sorted(message.element("identifier") for message in phone.drain()))
        for wanted, phone in phones.items()
    }


def test_any_way_of_naming_a_place_matches_any_other(node):
    expected = {
        "area=036061": "both county nation polygon state zone",
        "area=36061": "both county nation polygon state zone",
        "area=NYC061": "both county nation polygon state zone",
        "area=NYZ072": "both county nation polygon state zone",
        CENTRAL_PARK: "both county nation polygon state zone",
        "lat=40.71;lon=-74.005": "county nation state zone",  # in the county, and outside the storm
        f"{BROOKLYN};radius=20": "both county nation polygon state zone",
        "zip=10004": "county nation state zone",
        BROOKLYN: "nation state",
        "area=036047": "nation state",
        "area=036000": "both county nation polygon state zone",
        "area=006037": "nation",
        f"area=006037+036061+NYZ072;zip=10027;{CENTRAL_PARK}": "both county nation polygon state zone",
        "": "both county nation polygon state zone",
    }
    phones = {wanted: node.subscribed(wanted, tcp=True) for wanted in expected}
    for name, places in {
        "county": geocode("SAME", "036061"),
        "zone": geocode("UGC", "NYZ072"),
        "state": geocode("SAME", "036000"),
        "nation": geocode("SAME", "000000"),
        "polygon": OVER_THE_PARK,
        "both": OVER_THE_PARK + geocode("SAME", "036061"),
    }.items():
        node.publish(alert(info(places), identifier=name))
    assert heard(phones) == expected

    latecomers = {wanted: node.phone(tcp=True) for wanted in expected}
    for wanted, phone in latecomers.items():
        phone.subscribe(wanted)
    assert heard(latecomers) == expected


def test_an_accounts_place_serves_when_the_request_names_none(node):
    node.account("alice", "--lat", "40.65", "--lon", "-73.95")
    phones = {wanted: node.subscribed(wanted) for wanted in ("", "event=TOR", "area=036061")}
    node.publish(identifier="manhattan")
    node.publish(identifier="brooklyn", area="036047")
    assert heard(phones) == {"": "brooklyn", "event=TOR": "brooklyn", "area=036061": "manhattan"}


def test_each_info_block_counts_with_its_own_event_and_area(node):
    expected = {"area=036061;event=TOR": "a", "area=036047;event=FFW": "a", "area=036047;event=TOR": ""}
    phones = {wanted: node.subscribed(wanted) for wanted in expected}
    node.publish(alert(info(), info(geocode("SAME", "036047"), "Flash Flood Warning"), identifier="a"))
    assert heard(phones) == expected


def test_the_user_part_names_an_event_a_category_or_a_service(node):
    expected = {
        "tornado": "TOR",
        "EQW": "EQW",
        "met": "FFW TOR",
        "warning.geo": "EQW",
        "alerts;event=FFW": "FFW",
    }
    phones = {user: node.phone() for user in expected}
    for user, phone in phones.items():
        assert phone.subscribe(uri=phone.uri("area=036061", user)).status == 200
    for event in ("TOR", "FFW", "EQW"):
        node.publish(event=event, identifier=event)
    assert heard(phones) == expected


def test_a_filter_in_a_body_is_kept_by_a_refresh_and_a_restart(node):
    body = b"""<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter">
      <filter id="home"><warning-registration xmlns="">
        <Point xmlns="http://www.opengis.net/gml"><pos>40.781 -73.966</pos></Point>
        <service>urn:service:warning.met</service>
      </warning-registration></filter>
      <filter id="mother"><warning-registration xmlns="">
        <civicAddress><country>US</country><A1>CA</A1><A2>Los Angeles</A2></civicAddress>
        <service>urn:service:warning:geo</service>
      </warning-registration></filter>
    </filter-set>"""
    phone = node.phone()
    assert phone.subscribe(body=body, Content_Type="application/simple-filter+xml").status == 200
    assert phone.drain() == []
    node.kill()
    node.start()
    for event in ("TOR", "EQW"):
        for area in ("036061", "006037"):
            node.publish(event=event, area=area, identifier=f"{event}-{area}")
    assert heard({"": phone}) == {"": "EQW-006037 TOR-036061"}


def test_areas_loaded_into_a_running_node_match_shapes_and_points(node, tmp_path):
    square = {"type": "Polygon", "coordinates": [[[7, 46], [8, 46], [8, 47], [7, 47], [7, 46]]]}
    feature = {"type": "Feature", "properties": {"code": "BE", "name": "Bern"}, "geometry": square}
    (tmp_path / "cantons.json").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    phones = {wanted: node.subscribed(wanted) for wanted in ("lat=46.5;lon=7.5", "area=CANTON:BE")}
    node.run("areas", "add", "CANTON", tmp_path / "cantons.json")
    until(lambda: node.phone().subscribe("area=CANTON:XX").status == 400)
    node.publish(area="CANTON:BE", identifier="code")
    node.publish(circle="46.5,7.5 5", identifier="shape")
    node.publish(circle="48,9 5", identifier="far")
    assert set(heard(phones).values()) == {"code shape"}

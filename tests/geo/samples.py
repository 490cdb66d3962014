"""Short ways to write areas in tests."""

import json

from alertd.cap.model import Area, Circle
from alertd.geo.atlas import Atlas
from alertd.geo.geojson import read_areas


def box(south, west, north, east):
    return ((south, west), (south, east), (north, east), (north, west), (south, west))


def area(*codes, polygon=None, circle=None):
    """Codes are written VALUENAME=VALUE; a circle is latitude, longitude, km."""
    return Area(
        "somewhere",
        polygons=(polygon,) if polygon else (),
        circles=(Circle(circle[:2], circle[2]),) if circle else (),
        geocodes=tuple(tuple(code.split("=")) for code in codes),
    )


def feature(ring, **properties):
    geometry = {"type": "Polygon", "coordinates": [[[lon, lat] for lat, lon in ring]]}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def collection(*features, **members):
    return json.dumps({"type": "FeatureCollection", "features": features, **members}, ensure_ascii=False)


def atlas_with_cantons():
    """Two neighbours, the country round them, and a campus in Manhattan."""
    text = collection(
        feature(box(47, 8, 48, 9), code="ZH", name="Zürich"),
        feature(box(47, 9, 48, 10), code="SG", name="St. Gallen"),
        feature(box(46, 7, 48, 10), code="CH", name="Schweiz"),
        feature(box(40.805, -73.965, 40.812, -73.957), code="CU", name="Campus"),
    )
    return Atlas(read_areas(text.encode(), scheme="Canton"))

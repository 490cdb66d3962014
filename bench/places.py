"""What matching costs: one polygon among many points, and a nation's alerts among spread subscribers."""

import json
import random
import time
from pathlib import Path
from statistics import median

from alertd.cap.model import Area
from alertd.geo import packaged
from alertd.geo.atlas import Atlas
from alertd.geo.index import PlaceIndex
from alertd.geo.places import Point
from alertd.geo.region import Region
from bench import senders
from bench.crowd import Crowd
from bench.fanout import BACKGROUND, county, timed, warn

NATIONAL = 396


def polygon(count):
    """The index alone. The storm holds the same 1,000 points however many lie elsewhere."""
    chance, atlas = random.Random(1), Atlas()
    index = PlaceIndex(atlas)

    def cost(size):
        ring = ((35, -98), (35 + size, -98), (35 + size, -98 + size), (35, -98 + size), (35, -98))
        region, runs = Region(atlas, [Area("", polygons=(ring,))]), []
        for _ in range(15):
            began = time.perf_counter()
            matches = len(index.match(region))
            runs.append(time.perf_counter() - began)
        return {"points": len(index), "matches": matches, "match_s": median(runs)}

    def fill(total):
        while len(index) < total:
            lat, lon = chance.uniform(25, 49), chance.uniform(-124, -67)
            if not (34.9 < lat < 35.6 and -98.1 < lon < -97.4):
                index.add(len(index), (Point(lat, lon),))

    for key in range(1000):
        index.add(key, (Point(chance.uniform(35, 35.5), chance.uniform(-98, -97.5)),))
    fill(count)
    few = cost(0.5)
    fill(10 * count)
    many, wide = cost(0.5), cost(4)
    ratios = {
        "ten times the points": many["match_s"] / few["match_s"],
        f"{wide['matches'] / many['matches']:.0f} times the matches": wide["match_s"] / many["match_s"],
    }
    return {"few points": few, "many points": many, "a larger polygon": wide, "ratios": ratios}


def national(count, reply=None):
    """Subscribers are spread as ZIP codes are: a third by point, a third by ZIP, a third by county."""
    chance = random.Random(1)
    towns = [each for prefix in range(100) for each in packaged.zips(f"{prefix:02}").items()]
    forms = _from_reply(reply) if reply else [_invented(chance, towns) for _ in range(NATIONAL)]

    def spread(phone):
        digits, town = random.Random(phone).choice(towns)
        place = (f"lat={town.lat};lon={town.lon}", f"zip={digits}", f"area={town.county}")[phone % 3]
        return f"sip:alerts@127.0.0.1;{place}"

    with senders.alertd(count) as node, Crowd((node.host, node.port)) as crowd:
        rate = crowd.subscribe(range(count), spread)
        began = time.monotonic()
        hearings = [crowd.expect(f"n{number}") for number in range(len(forms))]
        posts = [form | {"identifier": f"~n{number}~"} for number, form in enumerate(forms)]
        answers = BACKGROUND.submit(lambda: [node.post("/v1/alerts", form) for form in posts])
        crowd.listen_until(answers.done, 600)
        accepted = [answer.json for answer in answers.result() if answer.status == 201]
        owed = sum(answer["matched"] for answer in accepted)
        crowd.listen_until(lambda: sum(len(hearing.phones) for hearing in hearings) >= owed, 120)
        took, heard = time.monotonic() - began, sum(len(hearing.phones) for hearing in hearings)
        late = crowd.subscribe(range(min(count, 5000)), spread)
    with senders.alertd(count) as node, Crowd((node.host, node.port)) as crowd:
        crowd.subscribe(range(count), county)
        single = timed(crowd, "one", count, lambda: warn(node, "one")).last
    figures = {"alerts": len(accepted), "deliveries": heard, "missed": owed - heard, "all_s": took}
    rates = {"before": rate, "with the alerts in force": late}
    return {"national": figures, "subscribes_per_s": rates, "ratios": {"to one alert for all": took / single}}


def _invented(chance, towns):
    """Like the NWS's: most name a run of counties, and one in ten has a polygon."""
    at = chance.randrange(len(towns))
    form = {"event": "SVR", "area": sorted({town.county for _, town in towns[at : at + 25]})}
    lat, lon = towns[at][1].lat, towns[at][1].lon
    storm = [[lat - 0.2, lon - 0.2], [lat + 0.2, lon - 0.1], [lat + 0.1, lon + 0.3]]
    return form | ({"polygon": storm} if chance.random() < 0.1 else {})


def _from_reply(path):
    atlas, forms = Atlas(), []
    for feature in json.loads(Path(path).read_bytes())["features"]:
        given, shape = feature["properties"], feature.get("geometry")
        codes = [(name, code) for name in ("SAME", "UGC") for code in given["geocode"].get(name, ())]
        form = {name: given[name] for name in ("event", "severity", "urgency", "description", "instruction")}
        form["area"] = [
            code for name, code in codes if not atlas.unknown([Area("", geocodes=((name, code),))])
        ]
        if shape and shape["type"] == "Polygon":
            form["polygon"] = [[lat, lon] for lon, lat in shape["coordinates"][0]]
        forms.append(form)
    return forms

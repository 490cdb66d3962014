"""The operator's own areas, a set for each geocode valueName."""

import base64
import json
from collections.abc import Sequence

from alertd.geo.geojson import LocalArea
from alertd.store import names
from alertd.store.changes import announcement
from alertd.store.connection import Store


async def put_areas(store: Store, areas: Sequence[LocalArea]) -> None:
    """Replace the set of these areas' scheme."""
    rows = [[area.scheme, area.value, area.name, base64.b64encode(area.wkb).decode()] for area in areas]
    write = ("HSET", names.AREAS, areas[0].scheme.casefold(), json.dumps(rows))
    await store.batch([write, announcement("areas", [])], atomic=True, durable=True)


async def remove_areas(store: Store, scheme: str) -> bool:
    commands = [("HDEL", names.AREAS, scheme.casefold()), announcement("areas", [])]
    return bool((await store.batch(commands, atomic=True, durable=True))[0])


async def load_areas(store: Store) -> list[LocalArea]:
    sets = sorted(await store.call("HVALS", names.AREAS))
    return [
        LocalArea(scheme, value, name, base64.b64decode(wkb))
        for rows in sets
        for scheme, value, name, wkb in json.loads(rows)
    ]

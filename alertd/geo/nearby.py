"""The converse of `index`: of some hundreds of regions, the few that may reach one subscriber."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from alertd.geo.index import sorted_out, span_of
from alertd.geo.places import Place
from alertd.geo.plane import Floats
from alertd.geo.region import Region
from alertd.geo.tree import anchor


class Nearby:
    def __init__(self, regions: Sequence[Region]) -> None:
        self._regions = regions
        self._by_label: dict[str, list[int]] = {}

    def around(self, places: tuple[Place, ...]) -> set[int]:
        """The positions of all regions that reach any of the places, and of some that come close."""
        names, located = sorted_out(places)
        found = {position for name in names for position in self._labelled(name)}
        for _, place in located:
            (lat, lon), span = anchor(place), span_of(place)
            west, south, east, north = self._boxes
            near = (west <= lon + span) & (east >= lon - span) & (south <= lat + span) & (north >= lat - span)
            found.update(np.flatnonzero(near).tolist())
        return found

    def _labelled(self, name: str) -> list[int]:
        if name not in self._by_label:
            self._by_label[name] = [at for at, region in enumerate(self._regions) if name in region.labels]
        return self._by_label[name]

    @cached_property
    def _boxes(self) -> Floats:
        return np.array([region.box for region in self._regions], dtype=float).reshape(-1, 4).T

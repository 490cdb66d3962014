"""CAP areas as SAME location codes."""

from collections.abc import Iterable, Sequence

from alertd.cap.model import Area
from alertd.geo import labels, packaged
from alertd.geo.atlas import Atlas
from alertd.geo.region import Region
from alertd.geo.states import MARINE, NUMBERS


def locations(areas: Iterable[Area], atlas: Atlas) -> list[str]:
    """Each once, in the issuer's order: receivers find duplicates by comparing headers."""
    return list(dict.fromkeys(code for area in areas for code in _of_area(area, atlas)))


def by_state(codes: Sequence[str]) -> list[str]:
    """The same ground in fewer codes: a state stands for its counties where all of them are named."""
    if labels.NATION in codes:
        return [labels.NATION]
    named = set(codes)
    whole = {
        state
        for state in map(labels.state_of, codes)
        if state in named
        or ((counties := set(filter(labels.is_county, packaged.areas(state)))) and counties <= named)
    }
    return list(dict.fromkeys(state if (state := labels.state_of(code)) in whole else code for code in codes))


def _of_area(area: Area, atlas: Atlas) -> list[str]:
    """The issuer's SAME codes; else what its other codes name; else what its shapes fall on."""
    given = [code for code in area.geocodes if labels.family(code[0]) == "SAME"]
    for geocodes in (given, area.geocodes):
        if found := [code for geocode in geocodes for code in _of_geocode(geocode, atlas)]:
            return found
    return _under(Area("", area.polygons, area.circles), atlas)


def _of_geocode(geocode: tuple[str, str], atlas: Atlas) -> list[str]:
    scheme, value = geocode
    if scheme.upper() == "SAME" and len(value) == 6 and value.isascii() and value.isdigit():
        return [value]  # as written, whether or not the atlas knows it
    found = []
    for label in labels.geocode_labels(scheme, value):
        if code := _as_same(label):
            found.append(code)
        else:
            name, _, code = label.rpartition(":")
            found += _under(Area("", geocodes=((name or "UGC", code),)), atlas)
    return found


def _as_same(label: str) -> str | None:
    if label.isdigit():
        return label
    marine = labels.is_us(label) and NUMBERS.get(label[:2]) in MARINE
    return f"0{NUMBERS[label[:2]]}{label[3:]}" if marine else None


def _under(area: Area, atlas: Atlas) -> list[str]:
    """Counties and marine zones. The region also lists the states that hold them."""
    codes = map(_as_same, Region(atlas, [area]).labels - {labels.NATION})
    return sorted(code for code in codes if code and labels.is_county(code))

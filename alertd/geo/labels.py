"""One spelling, the label, for each area however its code is written.

    036061   a county; 136061 a part of it; 036000 a state or marine area; 000000 the nation
    NYZ072   a zone, marine ones included
    ZIP:10027, EMMA_ID:IL043   anything else, in capitals

This is syntax only: the atlas says whether the area exists.
"""

import re
from functools import lru_cache

from alertd.geo.places import Code
from alertd.geo.states import MARINE, NUMBERS, STATES

NATION = "000000"
ZIP = "ZIP:"

_SAME_NAMES = frozenset(("SAME", "FIPS", "FIPS5", "FIPS6", "COUNTYFIPS", "FIPSCODE", "SAMECODE"))
_ZIP_NAMES = frozenset(("ZIP", "ZIP5", "ZIP4", "ZIPCODE", "ZCTA"))
_CANADA = frozenset(("AB", "BC", "MB", "NB", "NL", "NS", "NT", "NU", "ON", "PE", "QC", "SK", "YT"))

_DIGITS = re.compile(r"[0-9]{5,6}")
_UGC = re.compile(r"([A-Z]{2})([CZ])([0-9]{3}|ALL)")
_UGC_ITEM = re.compile(r"([A-Z]{2}[CZ])?([0-9]{3}|ALL)(?:>(?:[A-Z]{2}[CZ])?([0-9]{3}))?")
_UGC_EXPIRY = re.compile(r"[0-9]{6}")
_ZIP = re.compile(r"([0-9]{5})(?:[- ]?[0-9]{4})?")
_SEPARATORS = re.compile(r"[\s,;+]+")
_FOREIGN_FIPS = re.compile(r"[A-Z]{2}[0-9A-Z]{0,2}")  # FIPS 10-4, as Meteoalarm uses for Ireland


def us_label(text: str) -> str | None:
    """The label of a SAME, county FIPS or UGC code written in capitals."""
    if _DIGITS.fullmatch(text):
        same = text.zfill(6)
        number, county = same[1:3], same[3:]
        if number != "00" and number not in STATES:
            return None
        if county == "000":
            return f"0{number}000"
        if number == "00":
            return None
        return f"{MARINE[number][0]}Z{county}" if number in MARINE else same
    found = _UGC.fullmatch(text)
    if not found or found[1] not in NUMBERS:
        return None
    if found[3] in ("000", "ALL"):
        return f"0{NUMBERS[found[1]]}000"
    if found[2] == "Z":
        return text
    return None if NUMBERS[found[1]] in MARINE else f"0{NUMBERS[found[1]]}{found[3]}"


def family(scheme: str) -> str | None:
    """SAME, UGC or ZIP, if the valueName is a spelling of one."""
    name = re.sub(r"[^A-Z0-9]", "", scheme.upper())
    if name in _SAME_NAMES:
        return "SAME"
    if name in _ZIP_NAMES:
        return "ZIP"
    return "UGC" if name == "UGC" else None


def is_foreign(scheme: str, value: str) -> bool:
    """Whether a geocode is of no US scheme. Two of their valueNames are used abroad as well."""
    value = value.strip().upper()
    if family(scheme) == "UGC":
        return value[:2] in _CANADA and bool(_UGC.fullmatch(value))
    if scheme.strip().upper() == "FIPS":
        return bool(_FOREIGN_FIPS.fullmatch(value))
    return family(scheme) is None


def geocode_labels(scheme: str, value: str) -> list[str]:
    """The areas in a CAP geocode, which may be a list or a range. What is unreadable stays as written."""
    scheme, value = scheme.strip().upper(), value.strip().upper()
    if not value:
        return []
    if is_foreign(scheme, value):
        return [f"{scheme}:{value}"]
    kind = family(scheme)
    if kind == "ZIP":
        items = [value] if _ZIP.fullmatch(value) else _SEPARATORS.split(value)
        return [ZIP + (zip_digits(item) or item) for item in items if item]
    items = [item for item in _SEPARATORS.split(value.replace("-", " ")) if item]
    items = _ugc_run(items) if kind == "UGC" else [_padded(item, scheme) for item in items]
    return [us_label(item) or f"{kind}:{item}" for item in items]


def _padded(item: str, scheme: str) -> str:
    if len(item) == 2 and scheme == "FIPS" and item in STATES:
        return f"0{item}000"
    return item.zfill(6) if len(item) == 4 and item.isdigit() else item


def _ugc_run(items: list[str]) -> list[str]:
    """NYZ072>075-176-NJZ006-211200- as single codes. The six digits at the end are a time."""
    codes: list[str] = []
    prefix = ""
    for item in items:
        found = _UGC_ITEM.fullmatch(item)
        if found and (prefix := found[1] or prefix):
            codes.append(prefix + found[2])
            if found[3] and found[2] != "ALL":
                first, last = int(found[2]), int(found[3])
                codes += [f"{prefix}{n:03}" for n in range(min(first + 1, last), last + 1)]
        elif not (prefix and _UGC_EXPIRY.fullmatch(item)):
            codes.append(item)
    return list(dict.fromkeys(codes))


def zip_digits(text: str) -> str | None:
    """The five digits of a ZIP or ZIP+4, with the leading zeros that a spreadsheet drops."""
    head, dash, tail = text.removesuffix(".0").replace("+", "-").partition("-")
    if len(head) in (3, 4) or (not dash and len(head) in (7, 8)):
        head = head.zfill(5 if len(head) < 5 else 9)
    found = _ZIP.fullmatch(head + dash + tail)
    return found[1] if found else None


@lru_cache(maxsize=16_384)
def label_of(code: Code) -> str:
    labels = geocode_labels(code.scheme, code.value)
    return labels[0] if len(labels) == 1 else code.key


def is_us(label: str) -> bool:
    """Whether the label is of the nation, a state, a county or a zone."""
    return ":" not in label


def is_county(label: str) -> bool:
    return label.isdigit() and not label.endswith("000")


def is_state(label: str) -> bool:
    return label.isdigit() and label.endswith("000") and label != NATION


def whole(label: str) -> str:
    """The county of a county part; any other label as it is."""
    return "0" + label[1:] if label.isdigit() else label


def state_of(label: str) -> str:
    return f"0{label[1:3] if label[0].isdigit() else NUMBERS[label[:2]]}000"


def every_part(county: str) -> str:
    """Stands for all nine parts of a county."""
    return "*" + county[1:]


def every_zip(county: str) -> str:
    """Stands for all the ZIP codes of a county."""
    return "@" + county[1:]

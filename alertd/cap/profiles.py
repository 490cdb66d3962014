"""What the IPAWS 1.0 and CAP-CP profiles ask beyond CAP itself."""

import re
from collections.abc import Callable, Iterator, Sequence

from alertd.cap.model import Alert, Info, Pair
from alertd.cap.values import shown
from alertd.errors import InputError

_ORIGINATORS = ("EAS", "CIV", "WXR", "PEP")  # 47 CFR 11.31(d)
_WEA_LENGTHS = {"CMAMtext": 90, "CMAMlongtext": 360}
_CP_EVENT = "profile:CAP-CP:Event:"
_CP_LOCATION = "profile:CAP-CP:Location"


def check_profile(alert: Alert, profile: str) -> list[str]:
    """One line for each rule of the profile that the alert breaks."""
    rules = PROFILES.get(profile.lower())
    if rules is None:
        raise InputError(f"unknown profile {shown(profile)}: use {' or '.join(PROFILES)}", "profile")
    return list(rules(alert))


def _ipaws(alert: Alert) -> Iterator[str]:
    if "IPAWSv1.0" not in alert.codes:
        yield "<code> must include IPAWSv1.0"
    yield from _life_cycle(alert)
    if len({(frozenset(info.categories), frozenset(info.event_codes)) for info in alert.infos}) > 1:
        yield "every <info> must have the same <category> and <eventCode>"
    yield from _each_info(alert, _ipaws_info)


def _ipaws_info(info: Info) -> Iterator[str]:
    events = _values(info.event_codes, "SAME")
    if len(events) != 1 or not re.fullmatch(r"[A-Z]{3}", events[0]):
        yield "needs exactly one SAME <eventCode>, of three capital letters"
    if info.expires is None:
        yield "needs <expires>"
    if not info.areas:
        yield "needs an <area>"
    for area in info.areas:
        for code in _values(area.geocodes, "SAME"):
            if not re.fullmatch(r"[0-9]{6}", code):
                yield f"the SAME <geocode> {shown(code)} must be six digits"

    originators = _values(info.parameters, "EAS-ORG")
    if not originators and "EAS" not in _values(info.parameters, "BLOCKCHANNEL"):
        yield "needs the <parameter> EAS-ORG, unless BLOCKCHANNEL keeps it off EAS"
    if any(originator not in _ORIGINATORS for originator in originators):
        yield f"the <parameter> EAS-ORG must be one of {', '.join(_ORIGINATORS)}"
    for name, longest in _WEA_LENGTHS.items():
        if any(len(text) > longest for text in _values(info.parameters, name)):
            yield f"the <parameter> {name} must be at most {longest} characters"


def _cap_cp(alert: Alert) -> Iterator[str]:
    if not any(code.startswith("profile:CAP-CP:") for code in alert.codes):
        yield "<code> must include profile:CAP-CP: and a version"
    yield from _life_cycle(alert)
    if len({event for info in alert.infos for event in _canadian_events(info)}) > 1:
        yield "every <eventCode> of the profile must name the same event"
    yield from _each_info(alert, _cap_cp_info)


def _cap_cp_info(info: Info) -> Iterator[str]:
    if not _canadian_events(info):
        yield f"needs an <eventCode> named {_CP_EVENT}VERSION"
    if not info.areas:
        yield "needs an <area>"
    for area in info.areas:
        if not any(name.startswith(_CP_LOCATION) for name, _ in area.geocodes):
            yield f"the <area> {shown(area.area_desc)} needs a <geocode> named {_CP_LOCATION}:VERSION"


def _canadian_events(info: Info) -> list[str]:
    return [value.lower() for name, value in info.event_codes if name.startswith(_CP_EVENT) and value]


def _life_cycle(alert: Alert) -> Iterator[str]:
    if alert.msg_type in ("Update", "Cancel") and not alert.references:
        yield f"<references> is required when <msgType> is {alert.msg_type}"
    if alert.msg_type in ("Alert", "Update") and not alert.infos:
        yield f"<info> is required when <msgType> is {alert.msg_type}"


def _each_info(alert: Alert, rules: Callable[[Info], Iterator[str]]) -> Iterator[str]:
    for number, info in enumerate(alert.infos, start=1):
        yield from (f"<info> {number}: {fault}" for fault in rules(info))


def _values(pairs: Sequence[Pair], wanted: str) -> list[str]:
    return [value for name, value in pairs if name == wanted]


PROFILES = {"ipaws": _ipaws, "cap-cp": _cap_cp}

"""A CAP alert as a SAME header, after the ECIG CAP-to-EAS Implementation Guide 1.0."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, timedelta

from alertd.cap.events import event_code
from alertd.cap.model import Alert, Info
from alertd.cap.text import choose_info
from alertd.eas.header import MAX_LOCATIONS, ORIGINATORS, TEST_EVENTS, Header, station_id
from alertd.eas.locations import by_state, locations
from alertd.errors import InputError
from alertd.geo.atlas import Atlas

STATION = "ALERTD"

_UNSTATED_PERIOD = timedelta(hours=1)
_LONGEST_MINUTES = 99 * 60 + 30
_NWS = re.compile(r"[@.](noaa|weather)\.gov\b", re.IGNORECASE)


def to_header(
    alert: Alert, atlas: Atlas, *, station: str = STATION, languages: Sequence[str] = ()
) -> tuple[Header, list[str]]:
    """The header, and the locations beyond the 31 that it can hold.

    Raises InputError for an alert that cannot be aired. An expired one gives an expired header.
    """
    info = aired_info(alert, languages)
    event = _event(info)
    # Issuers split one warning into an info for each place.
    alike = [
        other
        for other in alert.infos
        if other.language == info.language and _event(other) == event and not _is_over(other)
    ]
    codes = locations((area for other in alike for area in other.areas), atlas)
    if event is None or not codes:
        raise _refusal("it names no place that has a SAME code", "area")
    if len(codes) > MAX_LOCATIONS:
        codes = by_state(codes)
    header = Header(
        originator=_originator(alert, info),
        # Receivers see only the code, so a drill under a live one would be a real warning to them.
        event=event if alert.status == "Actual" or event in TEST_EVENTS else "DMO",
        locations=tuple(codes[:MAX_LOCATIONS]),
        period=_period(info.expires - alert.sent if info.expires else _UNSTATED_PERIOD),
        time=f"{alert.sent.astimezone(UTC):%j%H%M}",
        station=station_id(station),
    )
    return header, codes[MAX_LOCATIONS:]


def aired_info(alert: Alert, languages: Sequence[str]) -> Info:
    """The info that the header and the speech are made from. Raises InputError if there is none."""
    if alert.msg_type not in ("Alert", "Update"):
        raise _refusal(f"its msgType is {alert.msg_type}, and EAS carries only Alert and Update", "msgType")
    if alert.status not in ("Actual", "Test", "Exercise"):
        raise _refusal(f"its status is {alert.status}", "status")
    if alert.scope != "Public":
        raise _refusal(f"its scope is {alert.scope}, and a broadcast is public", "scope")
    coded = [info for info in alert.infos if _event(info)]
    if not coded:
        raise _refusal("it has no SAME event code", "eventCode")
    info = choose_info([info for info in coded if not _is_over(info)], languages)
    if info is None:
        raise _refusal("it says that the event is over, and its code would sound a new warning", "info")
    return info


def parameter(info: Info, name: str) -> str:
    return next((value for key, value in info.parameters if key.casefold() == name.casefold()), "")


def _is_over(info: Info) -> bool:
    return "AllClear" in info.response_types or info.urgency == "Past"


def _event(info: Info) -> str | None:
    given = (value.strip().upper() for name, value in info.event_codes if name.upper() == "SAME")
    # The NWS writes its own initials for a product that has no code.
    codes = (code for code in given if re.fullmatch("[A-Z0-9]{3}", code) and code != "NWS")
    return next(codes, None) or event_code(info.event)


def _originator(alert: Alert, info: Info) -> str:
    given = parameter(info, "EAS-ORG").strip().upper()
    if given in ORIGINATORS:
        return given
    return "WXR" if _NWS.search(alert.sender) else "CIV"


def _period(length: timedelta) -> str:
    """Rounded up to a step of 47 CFR 11.31(c): 15 minutes to the first hour, then 30."""
    if length <= timedelta(0):
        raise _refusal("it expires no later than it was sent", "expires")
    step = 15 if length <= timedelta(hours=1) else 30
    minutes = min(step * math.ceil(length / timedelta(minutes=step)), _LONGEST_MINUTES)
    return f"{minutes // 60:02}{minutes % 60:02}"


def _refusal(reason: str, field: str) -> InputError:
    return InputError(f"the alert cannot be aired: {reason}", field)

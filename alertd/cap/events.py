"""What an alert is about: SAME event codes (47 CFR 11.31), their names, and NWS product names."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from alertd.cap.model import Info


@dataclass(frozen=True, slots=True)
class Event:
    """A SAME event. The category and scales are alertd's defaults for an alert that gives none."""

    name: str
    category: str
    severity: str
    urgency: str
    certainty: str


_EXTREME = ("Extreme", "Immediate", "Observed")
_SUDDEN = ("Severe", "Immediate", "Likely")
_WARNING = ("Severe", "Expected", "Likely")
_WATCH = ("Moderate", "Future", "Possible")
_STATEMENT = ("Moderate", "Expected", "Observed")
_NOTICE = ("Minor", "Unknown", "Unknown")

EVENTS: Mapping[str, Event] = {
    "ADR": Event("Administrative Message", "Other", *_NOTICE),
    "AVA": Event("Avalanche Watch", "Geo", *_WATCH),
    "AVW": Event("Avalanche Warning", "Geo", *_SUDDEN),
    "BLU": Event("Blue Alert", "Security", *_SUDDEN),
    "BZW": Event("Blizzard Warning", "Met", *_WARNING),
    "CAE": Event("Child Abduction Emergency", "Rescue", *_SUDDEN),
    "CDW": Event("Civil Danger Warning", "Safety", *_EXTREME),
    "CEM": Event("Civil Emergency Message", "Safety", *_SUDDEN),
    "CFA": Event("Coastal Flood Watch", "Met", *_WATCH),
    "CFW": Event("Coastal Flood Warning", "Met", *_WARNING),
    "DMO": Event("Practice/Demo Warning", "Other", *_NOTICE),
    "DSW": Event("Dust Storm Warning", "Met", *_SUDDEN),
    "EAN": Event("National Emergency Message", "Safety", *_EXTREME),
    "EQW": Event("Earthquake Warning", "Geo", *_EXTREME),
    "EVI": Event("Evacuation Immediate", "Safety", *_EXTREME),
    "EWW": Event("Extreme Wind Warning", "Met", *_EXTREME),
    "FFA": Event("Flash Flood Watch", "Met", *_WATCH),
    "FFS": Event("Flash Flood Statement", "Met", *_STATEMENT),
    "FFW": Event("Flash Flood Warning", "Met", *_SUDDEN),
    "FLA": Event("Flood Watch", "Met", *_WATCH),
    "FLS": Event("Flood Statement", "Met", *_STATEMENT),
    "FLW": Event("Flood Warning", "Met", *_WARNING),
    "FRW": Event("Fire Warning", "Fire", *_SUDDEN),
    "FSW": Event("Flash Freeze Warning", "Met", *_WARNING),
    "FZW": Event("Freeze Warning", "Met", "Moderate", "Expected", "Likely"),
    "HLS": Event("Hurricane Statement", "Met", *_STATEMENT),
    "HMW": Event("Hazardous Materials Warning", "CBRNE", *_EXTREME),
    "HUA": Event("Hurricane Watch", "Met", "Severe", "Future", "Possible"),
    "HUW": Event("Hurricane Warning", "Met", "Extreme", "Expected", "Likely"),
    "HWA": Event("High Wind Watch", "Met", *_WATCH),
    "HWW": Event("High Wind Warning", "Met", *_WARNING),
    "LAE": Event("Local Area Emergency", "Safety", *_SUDDEN),
    "LEW": Event("Law Enforcement Warning", "Security", *_SUDDEN),
    "MEP": Event("Missing and Endangered Persons", "Rescue", *_SUDDEN),
    "NIC": Event("National Information Center", "Other", *_NOTICE),
    "NMN": Event("Network Message Notification", "Other", *_NOTICE),
    "NPT": Event("Nationwide Test of the Emergency Alert System", "Other", *_NOTICE),
    "NUW": Event("Nuclear Power Plant Warning", "CBRNE", *_EXTREME),
    "RHW": Event("Radiological Hazard Warning", "CBRNE", *_EXTREME),
    "RMT": Event("Required Monthly Test", "Other", *_NOTICE),
    "RWT": Event("Required Weekly Test", "Other", *_NOTICE),
    "SMW": Event("Special Marine Warning", "Met", *_SUDDEN),
    "SPS": Event("Special Weather Statement", "Met", *_STATEMENT),
    "SPW": Event("Shelter in Place Warning", "Safety", *_EXTREME),
    "SQW": Event("Snow Squall Warning", "Met", *_SUDDEN),
    "SSA": Event("Storm Surge Watch", "Met", "Severe", "Future", "Possible"),
    "SSW": Event("Storm Surge Warning", "Met", "Extreme", "Expected", "Likely"),
    "SVA": Event("Severe Thunderstorm Watch", "Met", *_WATCH),
    "SVR": Event("Severe Thunderstorm Warning", "Met", *_SUDDEN),
    "SVS": Event("Severe Weather Statement", "Met", *_STATEMENT),
    "TOA": Event("Tornado Watch", "Met", "Severe", "Future", "Possible"),
    "TOE": Event("911 Telephone Outage Emergency", "Infra", *_SUDDEN),
    "TOR": Event("Tornado Warning", "Met", *_EXTREME),
    "TRA": Event("Tropical Storm Watch", "Met", *_WATCH),
    "TRW": Event("Tropical Storm Warning", "Met", *_WARNING),
    "TSA": Event("Tsunami Watch", "Geo", "Severe", "Future", "Possible"),
    "TSW": Event("Tsunami Warning", "Geo", "Extreme", "Immediate", "Likely"),
    "VOW": Event("Volcano Warning", "Geo", *_SUDDEN),
    "WSA": Event("Winter Storm Watch", "Met", *_WATCH),
    "WSW": Event("Winter Storm Warning", "Met", *_WARNING),
}

_OTHER_NAMES = {
    "911 Telephone Outage": "TOE",
    "Amber Alert": "CAE",
    "Emergency Action Notification": "EAN",
    "Hurricane Local Statement": "HLS",
    "Immediate Evacuation": "EVI",
    "National Periodic Test": "NPT",
    "Tropical Cyclone Local Statement": "HLS",
    "Typhoon Warning": "HUW",
    "Typhoon Watch": "HUA",
}

# NWS products that have no SAME code: each hazard, and the kinds of product issued for it.
_PRODUCTS = {
    "Air Quality": "Alert",
    "Air Stagnation": "Advisory",
    "Ashfall": "Advisory Warning",
    "Avalanche": "Advisory",
    "Beach Hazards": "Statement",
    "Blizzard": "Watch",
    "Blowing Dust": "Advisory Warning",
    "Brisk Wind": "Advisory",
    "Coastal Flood": "Advisory Statement",
    "Cold Weather": "Advisory",
    "Dense Fog": "Advisory",
    "Dense Smoke": "Advisory",
    "Dust": "Advisory",
    "Excessive Heat": "Watch Warning",
    "Extreme Cold": "Watch Warning",
    "Extreme Fire": "Danger",
    "Extreme Heat": "Watch Warning",
    "Fire Weather": "Watch",
    "Flood": "Advisory",
    "Freeze": "Watch",
    "Freezing Fog": "Advisory",
    "Freezing Rain": "Advisory",
    "Freezing Spray": "Advisory",
    "Frost": "Advisory",
    "Gale": "Watch Warning",
    "Hard Freeze": "Watch Warning",
    "Hazardous Seas": "Watch Warning",
    "Hazardous Weather": "Outlook",
    "Heat": "Advisory",
    "Heavy Freezing Spray": "Watch Warning",
    "High Surf": "Advisory Warning",
    "Hurricane Force Wind": "Watch Warning",
    "Hydrologic": "Advisory Outlook",
    "Ice Storm": "Warning",
    "Lake Effect Snow": "Advisory Watch Warning",
    "Lake Wind": "Advisory",
    "Lakeshore Flood": "Advisory Statement Watch Warning",
    "Low Water": "Advisory",
    "Marine Weather": "Statement",
    "Red Flag": "Warning",
    "Rip Current": "Statement",
    "Short Term": "Forecast",
    "Small Craft": "Advisory",
    "Storm": "Watch Warning",
    "Test": "Message",
    "Tropical Cyclone": "Statement",
    "Tsunami": "Advisory",
    "Wind": "Advisory",
    "Wind Chill": "Advisory Watch Warning",
    "Winter Weather": "Advisory",
}

_PLACEHOLDER = "NWS"
# NWS sends the follow-ups to a warning under these codes, while the event keeps the warning's name.
_FOLLOW_UPS = {"SVS", "FFS", "FLS"}


def normalise(name: str) -> str:
    """The words of a name in lower case, so that spacing and punctuation do not matter."""
    return " ".join(re.findall(r"[^\W_]+", name.casefold()))


def _squeezed(name: str) -> str:
    return normalise(name).replace(" ", "")


_NAMED = {event.name: code for code, event in EVENTS.items()} | _OTHER_NAMES
_CODES = {_squeezed(name): code for name, code in _NAMED.items()} | {code.lower(): code for code in EVENTS}

KNOWN_NAMES: frozenset[str] = frozenset(map(normalise, _NAMED)) | {
    normalise(f"{hazard} {kind}") for hazard, kinds in _PRODUCTS.items() for kind in kinds.split()
}


def event_code(text: str) -> str | None:
    """The SAME code for a code or name in the table, however it is spelt."""
    return _CODES.get(_squeezed(text))


def event_codes(info: Info) -> frozenset[str]:
    """The SAME codes that an info stands for, including codes that the table lacks."""
    codes = {value.upper() for name, value in info.event_codes if name.upper() == "SAME"}
    codes -= {_PLACEHOLDER, ""}
    if codes <= _FOLLOW_UPS and (named := event_code(info.event)):
        codes.add(named)
    return frozenset(codes)


def categories(info: Info) -> frozenset[str]:
    """The info's own categories. Where they say only Other, its events supply theirs too."""
    own = frozenset(info.categories)
    if own - {"Other"}:
        return own
    return own | {EVENTS[code].category for code in event_codes(info) if code in EVENTS}

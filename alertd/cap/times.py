"""Times: the one spelling that CAP 1.2 allows (section 3.3.2), and the many that issuers use."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from email.utils import parsedate_tz

from alertd.cap.values import Warn, shown

# Leaves room for arithmetic on the "never" of 9999-12-31.
LATEST = datetime(9000, 1, 1, tzinfo=UTC)
_EARLIEST = datetime(1900, 1, 1, tzinfo=UTC)
_WIDEST_OFFSET = timedelta(hours=14)  # of xs:dateTime

# Thai issuers write the year of the Buddhist era, which would keep an alert in force for centuries.
_BUDDHIST_ERA = 543
_BUDDHIST_YEARS = range(2000 + _BUDDHIST_ERA, 2100 + _BUDDHIST_ERA)
_THAILAND = timezone(timedelta(hours=7))

_STRICT = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[+-]\d\d:\d\d", re.ASCII)
_LOOSE = re.compile(
    r"""(?P<year>\d{4}) (?: [-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?) | (?P<mm>\d\d)(?P<dd>\d\d) )
        (?: (?:T|\s+) (?P<hour>\d\d?) :? (?P<minute>\d\d) (?: :? (?P<second>\d\d) (?:[.,]\d+)? )? )?
        \s* (?P<utc>Z|UTC|GMT)? (?: (?P<sign>[-+\u2212]) (?P<hours>\d\d?) (?: :? (?P<minutes>\d\d) )? )?""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_MAIL = re.compile(r"(\w{3}, )?\d\d? \w{3} \d{4} \d\d:\d\d(:\d\d)? (GMT|UTC?|Z|[+-]\d{4})")


def cap_time(moment: datetime) -> str:
    offset = moment.utcoffset()
    if offset is None:
        raise ValueError("a CAP time needs a zone")
    if offset % timedelta(minutes=1) or abs(offset) > _WIDEST_OFFSET:
        moment = moment.astimezone(UTC)
    return moment.isoformat(timespec="seconds").replace("+00:00", "-00:00")


def parse_time(text: str, warn: Warn, *, zone: tzinfo | None, end_of_day: bool = False) -> datetime:
    """A time to the second. `zone` is assumed where the text has none; without it, that is refused.

    Day-first and month-first dates cannot be told apart, nor can zones such as CST: both are refused.
    """
    try:
        moment = _moment(text, end_of_day, warn) if len(text) < 64 else None
    except (ValueError, OverflowError):
        moment = None
    if moment is None or moment.replace(tzinfo=moment.tzinfo or zone or UTC) < _EARLIEST:
        raise ValueError(f"{shown(text)} is not a time such as 2030-05-24T16:49:00-07:00")
    if moment.tzinfo is None:
        if zone is None:
            raise ValueError(f"{shown(text)} has no time zone: add Z or an offset such as -05:00")
        moment = moment.replace(tzinfo=zone)
        warn(f"{shown(text)} has no time zone; {moment.tzname()} is assumed")
    elif not _STRICT.fullmatch(text):
        warn(f"{shown(text)} is not in CAP's form; read as {cap_time(moment)}")
    if moment > LATEST:
        warn(f"{shown(text)} is read as {cap_time(LATEST)}")
        return LATEST
    return moment


def _moment(text: str, end_of_day: bool, warn: Warn) -> datetime | None:
    if _MAIL.fullmatch(text) and (mail := parsedate_tz(text)):
        return datetime(*mail[:6], tzinfo=_zone(timedelta(seconds=mail[9] or 0)))
    found = _LOOSE.fullmatch(text)
    if not found:
        return None

    zone = UTC if found["utc"] else None
    if found["sign"]:
        if int(found["minutes"] or 0) > 59:
            return None
        offset = timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
        zone = _zone(offset if found["sign"] == "+" else -offset)
    month, day = found["month"] or found["mm"], found["day"] or found["dd"]
    year = int(found["year"])
    if year in _BUDDHIST_YEARS and zone == _THAILAND:
        year -= _BUDDHIST_ERA
        warn(f"the year {found['year']} is of the Buddhist era; read as {year}")
    midnight = datetime(year, int(month), int(day), tzinfo=zone)
    if found["hour"] is None:
        return midnight.replace(hour=23, minute=59, second=59) if end_of_day else midnight
    hour, minute, second = (int(found[part] or 0) for part in ("hour", "minute", "second"))
    if (hour, minute, second) == (24, 0, 0):
        return midnight + timedelta(days=1)
    return midnight.replace(hour=hour, minute=minute, second=59 if second == 60 else second)


def _zone(offset: timedelta) -> timezone:
    if abs(offset) > _WIDEST_OFFSET:
        raise ValueError("no zone is that far from UTC")
    return timezone(offset)

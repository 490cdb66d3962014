"""What a token or a certificate may publish."""

from collections.abc import Iterator

from alertd.broker.conditions import Traits, names_event
from alertd.cap.events import KNOWN_NAMES, event_code
from alertd.cap.model import Alert
from alertd.errors import InputError
from alertd.geo.atlas import Atlas
from alertd.geo.limits import outside
from alertd.geo.places import Code, load_place
from alertd.store.grants import Grant


class Forbidden(InputError):
    """The publisher is known, and this is beyond its authority."""


def check_limits(atlas: Atlas, grant: Grant, alert: Alert) -> None:
    holder = f"the {'certificate' if grant.certificate else 'token'} {grant.name}"
    if not alert.infos and alert.msg_type == "Alert" and (grant.areas or grant.events):
        raise Forbidden(f"info: {holder} is limited, so its alerts must say what and where", "info")
    allowed = [place for place in map(load_place, grant.areas) if isinstance(place, Code)]
    for info in alert.infos:
        if grant.events and not all(
            any(names_event(term, claim) for term in grant.events) for claim in _claims(Traits.of(info))
        ):
            raise Forbidden(f"event: {holder} may publish only {', '.join(grant.events)}", "event")
        if not grant.areas:
            continue
        limit = f"{holder} is limited to {', '.join(map(str, allowed[:8]))}{', ...' * (len(allowed) > 8)}"
        if not any(area.polygons or area.circles or area.geocodes for area in info.areas):
            if alert.msg_type == "Alert":
                raise Forbidden(f"area: {limit}, so its alerts need a code or a shape", "area")
        elif beyond := outside(atlas, info.areas, allowed):
            raise Forbidden(f"area: {limit}, and this is outside: {'; '.join(beyond[:5])}", "area")


def _claims(traits: Traits) -> Iterator[Traits]:
    """Each event that an info could be taken for. A permitted code does not excuse another's name."""
    named = event_code(traits.name)
    for code in traits.codes:
        yield traits._replace(codes=frozenset([code]), name="")
    if named or traits.name in KNOWN_NAMES or not traits.codes:
        yield traits._replace(codes=frozenset([named] if named else []))

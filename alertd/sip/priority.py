"""Resource-Priority (RFC 4412, and RFC 7135 for esnet)."""

from alertd.sip.errors import Malformed, SipError
from alertd.sip.message import Request

OPTION_TAG = "resource-priority"
RANKS = 5

_MILITARY = ("flash-override", "flash", "immediate", "priority", "routine")
# Each namespace's values, highest first.
_NAMESPACES = {
    "esnet": tuple("43210"),
    "ets": tuple("01234"),
    "wps": tuple("01234"),
    "q735": tuple("01234"),
    "dsn": _MILITARY,
    "drsn": _MILITARY,
}
_RANK = {
    f"{space}.{value}": rank for space, values in _NAMESPACES.items() for rank, value in enumerate(values)
}
_RANK["drsn.flash-override-override"] = 0

ACCEPTED = ("Accept-Resource-Priority", ", ".join(_RANK))


def claimed_rank(request: Request) -> int | None:
    """The best rank claimed, from 0 for the highest, or None. Unknown values are ignored (section 4.6.2)."""
    if OPTION_TAG not in request.headers:
        return None
    claims = [claim.lower() for claim in request.all(OPTION_TAG)]
    if len({claim.partition(".")[0] for claim in claims}) < len(claims):
        raise Malformed("Resource-Priority repeats a namespace")
    rank = min((_RANK[claim] for claim in claims if claim in _RANK), default=None)
    if rank is None and OPTION_TAG in map(str.lower, request.all("require")):
        raise SipError(417, "", [ACCEPTED])
    return rank

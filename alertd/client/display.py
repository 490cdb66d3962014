"""An alert on a terminal. The lines at the margin are ours, and all that an issuer wrote is indented."""

import textwrap

from alertd.cap.labels import ENGLISH
from alertd.cap.text import printable
from alertd.client.received import ReceivedAlert

_ISSUER = {
    "node": "signed by a pinned key",
    "trusted": "the node vouches for it, and trusts the issuer's signature",
    "untrusted": "the node vouches for it, but does not know the key that signed it",
    "unverifiable": "the node vouches for it, but could not check the issuer's signature",
}


def banner(alert: ReceivedAlert) -> tuple[str, str]:
    """The first line, and its colour. Only a real, verified warning is red."""
    marks = [] if alert.verified else ["UNVERIFIED"]
    if alert.status != "Actual":
        marks.append(ENGLISH[alert.status] + ("" if alert.status == "System" else " - NOT A REAL ALERT"))
    colour = "magenta" if not alert.verified else "cyan" if marks else "red"
    if alert.msg_type != "Alert":
        marks.append(ENGLISH[alert.msg_type])
    if alert.msg_type == "Cancel" and colour == "red":
        colour = "green"
    if alert.scope in ("Restricted", "Private"):
        marks.append(alert.scope.upper())
    real = alert.status == "Actual" and alert.msg_type == "Alert"
    return f"=== {' | '.join([*marks, 'ALERT'] if real else marks)} ===", colour


def body(alert: ReceivedAlert, width: int) -> str:
    facts = (alert.severity, alert.sender, alert.identifier, f"id {alert.id}")
    lines = [*alert.text.splitlines(), ", ".join(printable(fact) for fact in facts if fact)]
    # Wrapped here, or a long line would reach the margin and could pose as a banner.
    wrapped = [
        textwrap.fill(line, width, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)
        for line in lines
    ]
    return "\n".join([*wrapped, _provenance(alert), ""])


def _provenance(alert: ReceivedAlert) -> str:
    if not alert.verified:
        return "UNVERIFIED: anyone could have sent this"
    return "Verified: " + _ISSUER.get(alert.signature or "", "the node signed its summary")

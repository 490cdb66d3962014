"""`alertd check`: read a CAP file as a node would, with no node."""

import json
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from alertd.errors import InputError

if TYPE_CHECKING:
    from alertd.cap.model import Alert


def check(
    file: Annotated[Path, typer.Argument(help="A CAP 1.0, 1.1 or 1.2 document, or - for standard input.")],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the alert and the findings as JSON.")
    ] = False,
    profile: Annotated[
        str | None, typer.Option(metavar="ipaws|cap-cp", help="Also hold the alert to this profile.")
    ] = None,
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="Accepted, and not used.")] = None,
) -> None:
    """Say whether a CAP file can be carried, and what in it was repaired."""
    # Imported here so that other commands do not wait for lxml, shapely and cryptography.
    from alertd.cap.jsonform import to_json
    from alertd.cap.profiles import check_profile
    from alertd.cap.reader import read
    from alertd.cap.schema import schema_fault
    from alertd.cap.signature import verify
    from alertd.cap.xml import MAX_SIGNED

    document = _load(file, MAX_SIGNED + 1)
    try:
        reading = read(document)
    except InputError as error:
        raise InputError(f"{file}: {error}", error.field) from None
    faults = check_profile(reading.alert, profile) if profile else []
    verdict = verify(document, trusted=())

    warnings = list(reading.warnings)
    if reading.version == "1.2" and (fault := schema_fault(document)):
        warnings.append(fault)
    if verdict.state == "unverifiable":
        warnings.append(f"<Signature>: {verdict.detail}")
    if verdict.weak:
        warnings.append(f"<Signature>: the algorithm or key is weak ({verdict.algorithm})")
    report = to_json(reading.alert) | {
        "version": reading.version,
        "signed": reading.signed,
        "signature": {name: getattr(verdict, name) for name in ("state", "algorithm", "weak", "detail")},
        "warnings": warnings,
        "notices": _reach(reading.alert, datetime.now(UTC)),
    }
    if profile:
        report["profile"] = {"name": profile, "faults": faults}

    typer.echo(json.dumps(report, indent=2) if as_json else _describe(report))
    if faults:
        more = f" (and {len(faults) - 1} more)" if len(faults) > 1 else ""
        raise InputError(f"{file} does not meet the {profile} profile: {faults[0]}{more}", "profile")


def _load(file: Path, most: int) -> bytes:
    if str(file) == "-":
        return sys.stdin.buffer.read(most)
    try:
        with file.open("rb") as stream:
            return stream.read(most)
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}", "file") from None


def _reach(alert: "Alert", now: datetime) -> list[str]:
    """Reasons why a well-formed alert would still reach fewer people than its issuer expects."""
    notices = []
    if alert.status == "Draft":
        notices.append("<status>: a Draft is delivered to nobody")
    ends = [info.expires for info in alert.infos if info.expires]
    if ends and len(ends) == len(alert.infos) and max(ends) <= now:
        notices.append(f"<expires>: the alert expired at {max(ends).isoformat()}")
    for number, info in enumerate(alert.infos, start=1):
        placed = any(area.polygons or area.circles or area.geocodes for area in info.areas)
        if not placed and alert.msg_type != "Cancel":
            notices.append(f"<info> {number}: has no polygon, circle or geocode, so no place can match it")
    return notices


def _describe(report: dict[str, Any]) -> str:
    from alertd.cap.text import printable

    rows = [
        ("message", "CAP {version} {msgType}, {status}, {scope}".format_map(report)),
        *((name, report[name]) for name in ("identifier", "sender", "sent")),
        *(("references", "{sender},{identifier},{sent}".format_map(each)) for each in report["references"]),
        *(("info", _describe_info(info)) for info in report["info"]),
        ("signature", report["signature"]["detail"]),
        *(("warning", warning) for warning in report["warnings"]),
        *(("notice", notice) for notice in report["notices"]),
    ]
    if profile := report.get("profile"):
        rows += [(profile["name"], fault) for fault in profile["faults"] or ["the profile is met"]]
    text = "\n".join(f"{label:<11}{printable(value)}" for label, value in rows)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)


def _describe_info(info: dict[str, Any]) -> str:
    counts = {
        kind: sum(len(area[kind]) for area in info["area"]) for kind in ("polygon", "circle", "geocode")
    }
    places = ", ".join(f"{count} {kind}{'s' * (count > 1)}" for kind, count in counts.items() if count)
    return "{event} ({language}): {severity}, {urgency}, {certainty}; ".format_map(info) + (
        places or "no place"
    )

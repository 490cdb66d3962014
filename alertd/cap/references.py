"""The text of <references>: 'sender,identifier,sent' triples between spaces (CAP 1.2 section 3.2.1)."""

import re
from collections.abc import Iterator, Sequence
from datetime import UTC

from alertd.cap.model import Reference
from alertd.cap.times import cap_time, parse_time
from alertd.cap.values import Warn, one_line, shown

# Issuers do put spaces and commas in senders and identifiers, so a triple is found by its time.
_TIME = re.compile(r", ?(\d{4}-?\d\d-?\d\d[T ]\d[\d:.]*(?: ?Z| ?[+-][\d:]+)?)(?=[ ,;]|$)", re.IGNORECASE)


def references_text(references: Sequence[Reference]) -> str:
    return " ".join(f"{each.sender},{each.identifier},{cap_time(each.sent)}" for each in references)


def parse_references(text: str, warn: Warn, *, sender: str) -> tuple[Reference, ...]:
    """The triples that can be read. `sender` is the message's own, which settles doubtful splits."""
    references = []
    for names, time in _triples(one_line(text), warn):
        issuer, identifier = _split(names, sender, warn)
        try:
            if not issuer or not identifier:
                raise ValueError(f"{shown(names)} is not 'sender,identifier'")
            references.append(Reference(issuer, identifier, parse_time(time, warn, zone=UTC)))
        except ValueError as error:
            warn(f"{error}; that reference is ignored")
    return tuple(references)


def _triples(text: str, warn: Warn) -> Iterator[tuple[str, str]]:
    start = 0
    for time in _TIME.finditer(text):
        names = text[start : time.start()].lstrip(" ,;")
        if "," in names:  # otherwise this is an identifier that looks like a time
            yield names, time[1]
            start = time.end()
    if rest := text[start:].strip(" ,;"):
        warn(f"{shown(rest)} is not 'sender,identifier,sent' and is ignored")


def _split(names: str, sender: str, warn: Warn) -> tuple[str, str]:
    before, own, identifier = f" {names}".rpartition(f" {sender},")
    if own:
        if before:
            warn(f"{shown(before.strip())} is not 'sender,identifier,sent' and is ignored")
        return sender, identifier.strip()
    issuer, _, identifier = names.partition(",")
    if " " in names or "," in identifier:
        warn(f"{shown(names)} has spaces or extra commas; the sender is read as {shown(issuer.strip())}")
    return issuer.strip(), identifier.strip()

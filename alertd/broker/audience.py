"""Who may see an alert (CAP 1.2 section 3.2.1: scope, restriction and addresses)."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Self
from urllib.parse import unquote

from alertd.cap.model import Alert
from alertd.store.accounts import Account

_GROUP = re.compile(r"""\b(agency|role)\s*[:=]\s*(?:"([^"]+)"|([^\s,;"]+))""", re.I)
_SIP = re.compile(r"<?sips?:([^@]+)@(\[[^\]]+\]|[^:;>]+).*", re.I)
_OFFICIALS = frozenset({"official"})


@dataclass(frozen=True, slots=True)
class Audience:
    """Agencies and e-mail addresses are in lower case."""

    roles: frozenset[str] = frozenset()
    agencies: frozenset[str] = frozenset()
    names: frozenset[str] = frozenset()
    emails: frozenset[str] = frozenset()

    @classmethod
    def of(cls, alert: Alert, hosts: Collection[str]) -> Self | None:
        """None for everyone. `hosts` are this node's names: another domain's alice is not ours."""
        if alert.scope == "Public":
            return None
        groups: dict[str, set[str]] = {"role": set(), "agency": set()}
        names, emails = set(), set()
        restriction = (alert.restriction or "") if alert.scope == "Restricted" else ""
        for kind, quoted, bare in _GROUP.findall(restriction):
            groups[kind.lower()].add((quoted or bare.rstrip(".")).casefold())
        for address in alert.addresses:
            kind, colon, rest = address.partition(":")
            if colon and kind.lower() in groups:
                groups[kind.lower()].add(rest.strip().casefold())
            elif found := _SIP.fullmatch(address):
                if found[2].strip("[]").lower() in hosts:
                    names.add(unquote(found[1]))
                names.add(f"{unquote(found[1])}@{found[2]}")
            else:
                names.add(address)
                emails.add(address.casefold().removeprefix("mailto:"))
                if (local := address.rpartition("@"))[2].lower() in hosts:
                    names.add(local[0])
        roles = frozenset(role.removesuffix("s") for role in groups["role"])
        if alert.scope == "Restricted" and not roles and (restriction or not alert.addresses):
            roles = _OFFICIALS  # a restriction in plain words is for people to read
        return cls(roles, frozenset(groups["agency"]), frozenset(names), frozenset(emails))

    def includes(self, account: Account) -> bool:
        if account.name in self.names or (account.email or "").casefold() in self.emails - {""}:
            return True
        if not self.agencies:
            return account.role in self.roles
        # With an agency named, a role narrows it: "role:official agency:fire" is not every official.
        return (account.agency or "").casefold() in self.agencies and account.role in (
            self.roles or _OFFICIALS
        )

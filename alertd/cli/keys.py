"""`alertd keys`: the node's signing keys, and the certificates that it trusts."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from alertd.cli import common
from alertd.cli.common import Areas, Data, Events, Json, Redis, checked_name, moment, noun, say, with_store
from alertd.errors import InputError

if TYPE_CHECKING:
    from alertd.store.connection import Store
    from alertd.store.grants import Grant
    from alertd.store.keyring import Signer

_SHORTEST_PREFIX = 6
_SHOWN = 16  # hex digits of a fingerprint, outside JSON

app = noun("The node's signing keys, and the certificates that it trusts.")


@app.command()
def show(data: Data = None, redis: Redis = None) -> None:
    """Print the signing certificate as PEM."""
    from alertd.cap.keys import certificate_pem
    from alertd.store.folder import DataFolder
    from alertd.store.keyring import Keyring

    folder = DataFolder(data)
    folder.prepare()
    print(certificate_pem(Keyring(folder).current().certificate), end="")


@app.command()
def trust(
    file: Annotated[Path, typer.Argument(help="One certificate, PEM or DER, or - for standard input.")],
    areas: Areas = None,
    events: Events = None,
    name: Annotated[str | None, typer.Option(help="A label. Default: the certificate's subject.")] = None,
    agency: Annotated[
        str | None, typer.Option(metavar="A", help="Whose alerts it may update and cancel. Default: its own.")
    ] = None,
    data: Data = None,
    redis: Redis = None,
) -> None:
    """Trust a certificate, for any areas and events given."""
    from datetime import UTC, datetime

    from alertd.cap.keys import certificate_pem, fingerprint, in_date, load_certificates
    from alertd.cli.places import area_limit, event_limit
    from alertd.store import grants

    try:
        found = {fingerprint(each): each for each in load_certificates(common.read_file(file))}
    except InputError as error:
        raise InputError(f"{file}: {error}", "file") from None
    # Trust is in one key, not in what it issued, so a chain stands for its leaf.
    issuers = {each.issuer for each in found.values() if each.issuer != each.subject}
    leaves = {key: each for key, each in found.items() if each.subject not in issuers}
    if len(leaves) != 1:
        raise InputError(f"{file}: holds {len(found)} unrelated certificates: trust one at a time", "file")
    [(key, certificate)] = leaves.items()
    subject = certificate.subject.rfc4514_string().removeprefix("CN=")[: common.LONGEST_NAME]
    title = (subject or key[:_SHOWN]) if name is None else checked_name(name)
    owner = f"key:{key}" if agency is None else checked_name(agency, "agency")
    terms, pem = event_limit(events), certificate_pem(certificate)

    async def work(store: "Store") -> bool:
        known = key in await grants.list_trusted(store)
        limit = await area_limit(store, areas)
        await grants.trust(store, key, grants.Grant(title, owner, limit, terms, int(time.time()), pem))
        return known

    replaced = ", in place of its earlier limits" if with_store(data, redis, work) else ""
    say(f"Trusted {title} ({key[:_SHOWN]}){replaced}.")
    if not in_date(certificate, datetime.now(UTC)):
        start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
        say(f"The certificate is out of date: it is valid from {start:%Y-%m-%d} to {end:%Y-%m-%d}.")


@app.command("list")
def list_keys(as_json: Json = False, data: Data = None, redis: Redis = None) -> None:
    """List the signing keys of every node on the store, and the trusted certificates."""
    from alertd.cap.keys import fingerprint
    from alertd.store.folder import DataFolder
    from alertd.store.grants import list_trusted
    from alertd.store.keyring import Keyring, list_signers

    async def work(store: "Store") -> "tuple[dict[str, Signer], dict[str, Grant]]":
        return await list_signers(store), await list_trusted(store)

    signers, trusted = with_store(data, redis, work)
    keyring = Keyring(DataFolder(data))
    own, current = keyring.signers(), fingerprint(keyring.current().certificate)
    rows = []
    for key, signer in (own | signers | own).items():
        use = "staged" if signer.signs_from > time.time() else "retired"
        use = "signing" if key == current else use if key in own else "other node"
        rows.append(_row(key, use, signer.certificate, signer.signs_from, None))
    rows += [
        _row(key, "trusted", each.certificate or "", each.created, each) for key, each in trusted.items()
    ]
    if not as_json:
        rows = [row | {"fingerprint": str(row["fingerprint"])[:_SHOWN]} for row in rows]
    common.show(rows, as_json, "keys")


def _row(key: str, use: str, pem: str, since: int, grant: "Grant | None") -> dict[str, object]:
    from alertd.cap.keys import load_certificates
    from alertd.cli.places import label
    from alertd.geo.places import load_place

    certificate = load_certificates(pem.encode())[0]
    return {
        "fingerprint": key,
        "use": use,
        "name": grant.name if grant else certificate.subject.rfc4514_string().removeprefix("CN="),
        "from": moment(since) if since else None,
        "expires": moment(certificate.not_valid_after_utc.timestamp()),
        "areas": [label(load_place(area)) for area in grant.areas] if grant else [],
        "events": grant.events if grant else [],
        "agency": grant.agency if grant else None,
    }


@app.command()
def remove(
    key: Annotated[str, typer.Argument(help="A fingerprint, its first 6 or more digits, or a trusted name.")],
    data: Data = None,
    redis: Redis = None,
) -> None:
    """Stop trusting a certificate, or withdraw a signing key."""
    from alertd.store.folder import DataFolder
    from alertd.store.grants import distrust, list_trusted
    from alertd.store.keyring import Keyring, list_signers, withdraw_signer

    async def work(store: "Store") -> str:
        keyring, trusted = Keyring(DataFolder(data)), await list_trusted(store)
        known = {*trusted, *keyring.signers(), *await list_signers(store)}
        prefix = key.lower() if len(key) >= _SHORTEST_PREFIX else "-"
        matches = {each for each in known if each.startswith(prefix)}
        matches |= {each for each, grant in trusted.items() if grant.name == key}
        if len(matches) != 1:
            problem = f"{len(matches)} keys match" if matches else "no key matches"
            raise InputError(f"{problem} {key}: `alertd keys list` shows the fingerprints", "key")
        [found] = matches
        if await distrust(store, found):
            return f"No longer trusting {trusted[found].name} ({found[:_SHOWN]})."
        keyring.remove(found)
        await withdraw_signer(store, found)
        return f"Withdrew the signing key {found[:_SHOWN]}."

    say(with_store(data, redis, work))


@app.command()
def rotate(
    days: Annotated[
        float | None, typer.Option(metavar="N", help="Days until the new key signs. Default: 7.")
    ] = None,
    now: Annotated[bool, typer.Option("--now", help="Sign with the new key at once.")] = False,
    compromised: Annotated[
        bool, typer.Option("--compromised", help="At once, unendorsed, and delete the old keys.")
    ] = False,
    data: Data = None,
    redis: Redis = None,
) -> None:
    """Make a new signing key, endorsed by the one in use."""
    from alertd.store.folder import DataFolder
    from alertd.store.keyring import Keyring, announce_signers

    if days is not None and (now or compromised):
        raise InputError("--days cannot go with --now or --compromised", "days")
    if days is not None and not 0 <= days <= 3650:
        raise InputError("days: must be between 0 and 3650", "days")
    delay = 0 if now or compromised else (7 if days is None else days) * 86_400

    async def work(store: "Store") -> tuple[str, int]:
        folder = DataFolder(data)
        keyring = Keyring(folder)
        with folder.locked("rotate"):
            signer = keyring.rotate(delay, endorse=not compromised)
            [new] = [key for key, each in keyring.signers().items() if each == signer]
            for old in keyring.signers().keys() - {new} if compromised else ():
                keyring.remove(old)
            await announce_signers(store, folder, keyring.signers())
        return new, signer.signs_from

    key, start = with_store(data, redis, work)
    say(f"The key {key[:_SHOWN]} signs from {moment(start)}.")
    if compromised:
        say("The old keys are deleted. Give every subscriber and peer the output of `alertd keys show`.")

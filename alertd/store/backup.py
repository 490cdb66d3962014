"""Copies a live store a page at a time, so that no node waits for it.

The copy is not of one instant. The alerts are read first and the receipts after them, so the worst
that a restored node does is send an alert again.
"""

import time
from collections import Counter
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from pathlib import Path

from alertd.errors import AlertdError
from alertd.store import names
from alertd.store.access import open_store
from alertd.store.alerts import Record
from alertd.store.archive import FOLDER_FILE, Manifest, Piece, writing
from alertd.store.connection import Store, pairs
from alertd.store.folder import DataFolder

STAGING = f"{names.PREFIX}restoring:".encode()  # where a restore builds its keys

_LOG, _ALERTS = names.LOG.encode(), names.ALERTS.encode()
_OF_AN_ALERT = (names.RECEIPTS.encode(), names.TALLY.encode())
_KEYS_A_PAGE = 256
_ENTRIES_A_PAGE = 8  # an alert may be 5 MB

Entry = tuple[bytes, list[bytes]]


async def save(folder: DataFolder, redis: str | None, path: Path) -> Manifest:
    async with open_store(folder, redis) as store:
        manifest = Manifest(time.time())
        counts = Counter(account=0, subscription=0, alert=0)
        with writing(path, manifest, folder_files(folder)) as writer:
            async for piece in _pieces(store):
                writer.add(piece)
                if thing := _thing(piece.key.decode("latin-1")):
                    counts[thing] += len(piece.words) // 2
            manifest.counts = dict(counts)
    return manifest


def _thing(key: str) -> str | None:
    if key.startswith(names.SUBSCRIPTIONS):
        return "subscription"
    return {names.ACCOUNTS: "account", names.ALERTS: "alert"}.get(key)


def folder_files(folder: DataFolder) -> dict[str, bytes]:
    files = {}
    with folder.locked("rotate"):
        for path in (*folder.path.iterdir(), *folder.keys.glob("*")):
            if FOLDER_FILE.fullmatch(name := path.relative_to(folder.path).as_posix()):
                with suppress(FileNotFoundError):
                    files[name] = path.read_bytes()
    return files


async def all_keys(store: Store) -> list[bytes]:
    cursor, keys = b"0", set()
    while True:
        cursor, page = await store.call("SCAN", cursor, "MATCH", f"{names.PREFIX}*", "COUNT", 1000)
        keys.update(page)
        if cursor == b"0":
            return sorted(keys)


async def _pieces(store: Store) -> AsyncIterator[Piece]:
    saved: set[bytes] = set()
    async for entries in _entries(store, _LOG):
        ids = [Record.load(pairs(fields)[b"record"]).id.encode() for _, fields in entries]
        index = await store.call("HMGET", _ALERTS, *ids)
        for alert_id, (position, fields), value in zip(ids, entries, index, strict=True):
            if value and value.startswith(position + b" "):  # else it was purged just now
                saved.add(alert_id)
                yield Piece("XADD", _LOG, [position, *fields])
                yield Piece("HSET", _ALERTS, [alert_id, value])

    # Sorted, a journal comes before the tally that it may be compacted into meanwhile.
    tallies = {names.TALLY.encode() + alert_id for alert_id in saved}
    keys = [key for key in sorted({*await all_keys(store), *tallies}) if _is_wanted(key, saved)]
    for start in range(0, len(keys), _KEYS_A_PAGE):
        async for piece in _values(store, keys[start : start + _KEYS_A_PAGE]):
            yield piece


def _is_wanted(key: bytes, alerts: set[bytes]) -> bool:
    receipts, tally = _OF_AN_ALERT
    if key.startswith(receipts):
        return key.removeprefix(receipts).rpartition(b":")[0] in alerts
    if key.startswith(tally):
        return key.removeprefix(tally) in alerts
    return key not in (_LOG, _ALERTS) and not key.startswith(STAGING)


async def _values(store: Store, keys: Sequence[bytes]) -> AsyncIterator[Piece]:
    *kinds, strings = await store.batch([*(("TYPE", key) for key in keys), ("MGET", *keys)])
    for key, kind, string in zip(keys, kinds, strings, strict=True):
        if string is not None:
            yield Piece("SET", key, [string])
        elif kind == b"hash":
            async for page in store.scan(key.decode()):
                if page:
                    yield Piece("HSET", key, [word for pair in page.items() for word in pair])
        elif kind == b"stream":
            async for entries in _entries(store, key):
                for position, fields in entries:
                    yield Piece("XADD", key, [position, *fields])
        elif kind not in (b"none", b"string"):
            raise AlertdError(f"the key {key.decode(errors='replace')} is a {kind.decode()}: not one of ours")


async def _entries(store: Store, key: bytes) -> AsyncIterator[list[Entry]]:
    """Up to the entry that was last at the start, so that a busy stream still ends."""
    if last := await store.call("XREVRANGE", key, "+", "-", "COUNT", 1):
        after = b"-"
        while entries := await store.call("XRANGE", key, after, last[0][0], "COUNT", _ENTRIES_A_PAGE):
            yield entries
            after = b"(" + entries[-1][0]

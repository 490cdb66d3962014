"""Brings back a backup. The keys are built aside and swapped in at once, so a failure changes nothing."""

import asyncio
import os
import re
import time
import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

from alertd.errors import AlertdError, InputError
from alertd.sip.notifier import CSEQ_LEAP
from alertd.store import names
from alertd.store.access import open_store, store_url
from alertd.store.archive import Manifest, Piece, Reader
from alertd.store.backup import STAGING, all_keys, folder_files
from alertd.store.connection import Command, Store, StoreUnavailable, pairs, redacted
from alertd.store.folder import DataFolder, write_private
from alertd.store.subscriptions import Stored, list_nodes

_SETTINGS = "alertd.toml"
_VERBS = ("SET", "HSET", "XADD")
_BOOKKEEPING = {key.encode() for key in (names.FORMAT, names.REALM, names.IDENTITY, names.CHANGES)}
_BATCH_BYTES = 1 << 20
_CSEQ_LEAP = 100 * CSEQ_LEAP  # each restart or takeover since the backup has used one block
_LONGEST_SUBSCRIPTION = 30 * 86_400
_RENAME = "for _, key in ipairs(KEYS) do redis.call('RENAME', ARGV[1] .. key, key) end"
_REDIS_LINE = re.compile(rb"^(?=[ \t]*(?:store\.)?redis[ \t]*=)", re.M)


async def bring_back(
    folder: DataFolder, redis: str | None, path: Path, *, force: bool = False
) -> tuple[Manifest, list[str]]:
    """The backup's manifest, and what the operator must know before starting a node."""
    with ExitStack() as stack:
        backup = Reader(stack.enter_context(path.open("rb")))
        folder.prepare()
        if folder.in_use:
            raise _running(folder)
        url = store_url(folder, redis)
        files, notes = _files_for(backup, url)
        async with open_store(folder, redis) as store:
            stack.callback(os.close, await _keep_nodes_out(folder))
            if others := [node for node in await list_nodes(store) if node.alive and node.name != folder.id]:
                raise AlertdError(f"the node {others[0].name} is running on {store.place}: stop it first")
            present, keys = folder_files(folder), await all_keys(store)
            if not force:
                _require_empty(folder, store, present, files, keys)
            await _replace_keys(store, backup, keys)
            _replace_files(folder, present, files)
            folder.record_run(**folder.last_run | {"redis": url})
    return backup.manifest, notes


def _running(folder: DataFolder) -> AlertdError:
    return AlertdError(f"a node is running on {folder.path}: stop it first")


async def _keep_nodes_out(folder: DataFolder) -> int:
    for _ in range(10):  # another command holds the lock for an instant, to see whether a node runs
        if (held := folder.try_lock("node")) is not None:
            return held
        await asyncio.sleep(0.02)
    raise _running(folder)


def _require_empty(
    folder: DataFolder, store: Store, present: dict[str, bytes], files: dict[str, bytes], keys: list[bytes]
) -> None:
    settings = present.get(_SETTINGS)
    if any(name.startswith("keys/") for name in present):
        problem = f"{folder.path} has a signing key"
    elif settings and files.get(_SETTINGS, settings) != settings:
        problem = f"{folder.path} has other settings"
    elif any(key not in _BOOKKEEPING and not key.startswith(STAGING) for key in keys):
        problem = f"the store at {store.place} is not empty"
    else:
        return
    raise AlertdError(f"{problem}: restore elsewhere, or give --force to replace it")


def _files_for(backup: Reader, url: str | None) -> tuple[dict[str, bytes], list[str]]:
    """The restored settings must not send the node to another store than the one restored."""
    files, notes = dict(backup.files), []
    named = _named_store(files.get(_SETTINGS, b""))
    if named and named != url:
        files[_SETTINGS] = _REDIS_LINE.sub(b"# ", files[_SETTINGS])
        if _named_store(files[_SETTINGS]):
            raise InputError(f"the backup's settings name the store {redacted(named)}: give it as --redis")
        notes.append(f"store.redis is commented out in {_SETTINGS}: {redacted(named)} was not restored.")
    if url and named != url:
        notes.append(f"Start the node on {redacted(url)}, with --redis or store.redis.")
    return files, notes


def _named_store(settings: bytes) -> str | None:
    encoding = "utf-16" if settings[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    named = tomllib.loads(settings.decode(encoding, "replace")).get("store", {}).get("redis")
    return str(named) if named else None


async def _replace_keys(store: Store, backup: Reader, old: list[bytes]) -> None:
    await _unlink(store, [key for key in old if key.startswith(STAGING)])
    staged: set[bytes] = set()
    try:
        batch: list[Command] = []
        size = 0
        for verb, key, words in _adjusted(backup):
            staged.add(key)
            batch.append((verb, STAGING + key, *words))
            if (size := size + 100 + sum(map(len, words))) > _BATCH_BYTES:
                await store.batch(batch)
                batch, size = [], 0
        await store.batch(batch)
        # Few commands, because the receipts of a busy day are some hundred thousand keys.
        doomed = [key for key in old if not key.startswith(STAGING)]
        swap: list[Command] = [("UNLINK", *page) for page in _pages(doomed)]
        swap += [("EVAL", _RENAME, len(page), *page, STAGING) for page in _pages(list(staged))]
        await store.batch(swap, atomic=True, durable=True)
    except BaseException:
        with suppress(StoreUnavailable):
            await _unlink(store, [STAGING + key for key in staged])
        raise


async def _unlink(store: Store, keys: list[bytes]) -> None:
    for page in _pages(keys):
        await store.call("UNLINK", *page)


def _pages(keys: list[bytes]) -> Iterator[list[bytes]]:
    return (keys[start : start + 1000] for start in range(0, len(keys), 1000))


def _adjusted(backup: Reader) -> Iterator[Piece]:
    leases, subscriptions = names.LEASES.encode(), names.SUBSCRIPTIONS.encode()
    # Subscribers refuse a CSeq below one they have seen, and the node went on sending after the backup.
    leap = _CSEQ_LEAP + int(min(max(time.time() - backup.manifest.created, 0), _LONGEST_SUBSCRIPTION))
    shards: set[bytes] = set()
    for piece in backup.pieces():
        if piece.verb not in _VERBS or not piece.key.startswith(names.PREFIX.encode()):
            raise InputError("the backup holds something that alertd did not write", "file")
        if piece.key == leases:
            shards.update(pairs(piece.words))
            continue
        if piece.key.startswith(subscriptions):
            shards.add(piece.key.removeprefix(subscriptions))
            records = map(Stored.load, piece.words[1::2])
            piece.words[1::2] = [
                each._replace(cseq_ceiling=each.cseq_ceiling + leap).dump() for each in records
            ]
        yield piece
    for shard in shards:
        yield Piece("HSET", leases, [shard, shard + b" 0"])  # lapsed, so that any node may serve it


def _replace_files(folder: DataFolder, present: dict[str, bytes], files: dict[str, bytes]) -> None:
    folder.keys.mkdir(mode=0o700, exist_ok=True)
    for name, data in files.items():
        write_private(folder.path / name, data)
    for name in present.keys() - files.keys() - {_SETTINGS}:
        (folder.path / name).unlink()

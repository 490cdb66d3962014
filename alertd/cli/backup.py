"""`alertd backup` and `alertd restore`."""

from pathlib import Path
from typing import Annotated

import typer

from alertd.cli.common import Data, Redis, counted, moment, say
from alertd.errors import AlertdError


def backup(file: Path, data: Data = None, redis: Redis = None) -> None:
    """Save the keys, the settings and the store to one file. The node may be running."""
    import asyncio

    from alertd.store.backup import save
    from alertd.store.folder import DataFolder

    folder = DataFolder(data)
    if not folder.exists:
        raise AlertdError(f"there is nothing to back up in {folder.path}: check --data")
    manifest = asyncio.run(save(folder, redis, file))
    say(f"Saved {_contents(manifest.counts)} to {file}. It holds the private keys: keep it secret.")


def restore(
    file: Path,
    force: Annotated[bool, typer.Option("--force", help="Replace what the folder and store hold.")] = False,
    data: Data = None,
    redis: Redis = None,
) -> None:
    """Bring back a backup, with every node stopped."""
    import asyncio

    from alertd.store.folder import DataFolder
    from alertd.store.restore import bring_back

    manifest, notes = asyncio.run(bring_back(DataFolder(data), redis, file, force=force))
    say(f"Restored {_contents(manifest.counts)}, as of {moment(manifest.created)}.")
    for note in notes:
        say(note)


def _contents(counts: dict[str, int]) -> str:
    return ", ".join(counted(counts[thing], thing) for thing in ("account", "subscription", "alert"))

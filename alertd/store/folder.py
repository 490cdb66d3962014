"""The data folder: its format version, its locks, and what a running node leaves there for commands."""

import fcntl
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from platformdirs import user_data_path

from alertd.errors import AlertdError
from alertd.store.names import FORMAT_VERSION


class DataFolder:
    def __init__(self, path: Path | None = None) -> None:
        chosen = path or os.environ.get("ALERTD_DATA") or user_data_path("alertd", appauthor=False)
        self.path = Path(chosen).expanduser().resolve()
        self.config = self.path / "alertd.toml"
        self.keys = self.path / "keys"
        self.store = self.path / "store"
        self._identity = self.path / "folder.json"
        self._last_run = self.path / "node.json"

    @property
    def exists(self) -> bool:
        return self._identity.exists()

    def prepare(self) -> None:
        """Set up an empty folder, and refuse one from a later release."""
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not self.exists:
                with self.locked("setup"):
                    if not self.exists:
                        identity = {"format": FORMAT_VERSION, "id": secrets.token_hex(6)}
                        write_private(self._identity, json.dumps(identity).encode())
            version = self._read(self._identity).get("format")
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise AlertdError(f"cannot use the data folder {self.path}: {cause}") from None
        if version != FORMAT_VERSION:
            raise AlertdError(
                f"the data folder {self.path} has format {version}, and this release reads {FORMAT_VERSION}: "
                "upgrade alertd"
            )

    @property
    def id(self) -> str:
        return str(self._read(self._identity)["id"])

    @property
    def last_run(self) -> dict[str, Any]:
        """`sip`, `http` and `redis` as the node last used them. Empty if none ever ran."""
        return self._read(self._last_run) if self._last_run.exists() else {}

    def record_run(self, **facts: object) -> None:
        if facts != self.last_run:  # an unchanged node starts even on a full disk
            write_private(self._last_run, json.dumps(facts).encode())

    @property
    def in_use(self) -> bool:
        """Whether a node is running on this folder."""
        if not self.exists or (held := self.try_lock("node", shared=True)) is None:
            return self.exists
        os.close(held)
        return False

    def try_lock(self, name: str, *, shared: bool = False) -> int | None:
        """A descriptor that holds the lock until every copy of it is closed, or None if it is taken."""
        descriptor = os.open(self.path / f"{name}.lock", os.O_RDWR | os.O_CREAT, 0o600)
        try:
            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            return None
        return descriptor

    @contextmanager
    def locked(self, name: str) -> Iterator[None]:
        descriptor = os.open(self.path / f"{name}.lock", os.O_RDWR | os.O_CREAT, 0o600)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
        finally:
            os.close(descriptor)

    @staticmethod
    def _read(path: Path) -> dict[str, Any]:
        try:
            return dict(json.loads(path.read_bytes()))
        except (ValueError, TypeError):
            raise AlertdError(f"{path} is damaged: restore it from a backup") from None


def write_private(path: Path, data: bytes) -> None:
    """Replace a file whole or not at all, with mode 0600, and on disk before returning."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with open(partial, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    sync_folder(path.parent)


def sync_folder(path: Path) -> None:
    folder = os.open(path, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)

"""The backup file: a ZIP of the folder's files, the store's values, and a manifest with their checksums."""

import hashlib
import json
import os
import re
import struct
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import IO, NamedTuple
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile, ZipInfo, is_zipfile

from alertd.errors import AlertdError, InputError
from alertd.store.folder import sync_folder
from alertd.store.names import FORMAT_VERSION

FOLDER_FILE = re.compile(r"folder\.json|alertd\.toml|keys/[0-9]+\.(?:pem|jws)")
_MANIFEST = "manifest.json"
_VALUES = "store.jsonl"
_DAMAGE = (BadZipFile, zlib.error, struct.error, EOFError, OSError, LookupError, ValueError, TypeError)


class Piece(NamedTuple):
    """Part of a key's value, as the Redis command that adds it. No server's own format is involved."""

    verb: str
    key: bytes
    words: list[bytes]


@dataclass
class Manifest:
    created: float
    counts: dict[str, int] = field(default_factory=dict)
    sha256: dict[str, str] = field(default_factory=dict)
    format: int = FORMAT_VERSION


class Writer:
    def __init__(self, values: IO[bytes]) -> None:
        self._values = values
        self.digest = hashlib.sha256()

    def add(self, piece: Piece) -> None:
        words = [piece.verb, *(word.decode("latin-1") for word in (piece.key, *piece.words))]
        line = json.dumps(words, ensure_ascii=False, separators=(",", ":")).encode() + b"\n"
        self.digest.update(line)
        self._values.write(line)


@contextmanager
def writing(path: Path, manifest: Manifest, files: dict[str, bytes]) -> Iterator[Writer]:
    """An earlier backup at `path` stays until the new one is whole and on disk."""
    if path.exists() and not (path.is_file() and (not path.stat().st_size or _is_backup(path))):
        raise InputError(f"{path} exists and is not a backup: name another file", "file")
    target = path.resolve()
    try:
        descriptor, name = tempfile.mkstemp(prefix=".alertd-backup-", dir=target.parent)
    except OSError as error:
        raise AlertdError(f"cannot write {path}: {error.strerror}") from None
    try:
        with os.fdopen(descriptor, "wb") as stream:
            with ZipFile(stream, "w", ZIP_DEFLATED, compresslevel=1) as archive:
                with archive.open(_VALUES, "w", force_zip64=True) as values:
                    yield (writer := Writer(values))
                manifest.sha256 = {each: hashlib.sha256(data).hexdigest() for each, data in files.items()}
                manifest.sha256[_VALUES] = writer.digest.hexdigest()
                for each, data in (files | {_MANIFEST: json.dumps(asdict(manifest)).encode()}).items():
                    archive.writestr(ZipInfo(each), data)  # unpacks with mode 0600
            stream.flush()
            os.fsync(descriptor)
        Path(name).replace(target)
        sync_folder(target.parent)
    finally:
        Path(name).unlink(missing_ok=True)


def _is_backup(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(30 + len(_VALUES)).endswith(_VALUES.encode()) and is_zipfile(stream)


class Reader:
    """Making one checks the whole file."""

    def __init__(self, stream: IO[bytes]) -> None:
        try:
            self._archive = ZipFile(stream)
            fields = json.loads(self._archive.read(_MANIFEST))
            if fields["format"] != FORMAT_VERSION:
                raise AlertdError(
                    f"{stream.name} has format {fields['format']}, and this release reads {FORMAT_VERSION}: "
                    "upgrade alertd"
                )
            self.manifest = Manifest(**fields)
            for name in {_VALUES, "folder.json", *self.manifest.sha256}:
                self._check(name)
            self.files = {name: self._archive.read(name) for name in self.manifest.sha256.keys() - {_VALUES}}
        except (*_DAMAGE, RuntimeError):
            raise InputError(f"{stream.name} is damaged, or is not a backup of alertd", "file") from None

    def _check(self, name: str) -> None:
        digest = hashlib.sha256()
        with self._archive.open(name) as member:
            while block := member.read(1 << 20):
                digest.update(block)
        expected = name == _VALUES or FOLDER_FILE.fullmatch(name)
        if not expected or digest.hexdigest() != self.manifest.sha256[name]:
            raise ValueError(name)

    def pieces(self) -> Iterator[Piece]:
        with self._archive.open(_VALUES) as values:
            for line in values:
                verb, key, *words = json.loads(line)
                yield Piece(verb, key.encode("latin-1"), [word.encode("latin-1") for word in words])

"""The archive's objects. An object is the content of one file, compressed with Zstandard and named by its SHA-256."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import zstandard

from quarterhour.schemas.errors import QuarterhourError
from quarterhour.store.disk import OWNER_ONLY_FILE, sync, unique_name

RESTORE_FROM_BACKUP = "Restore it from a backup."
_CHUNK_BYTES = 1 << 20
_COMPRESSION_LEVEL = 1  # the fastest of Zstandard's regular levels


@dataclass(frozen=True)
class StoredObject:
    """What `Objects.put` learned about the content that it stored."""

    sha256: str
    size: int  # bytes, before compression
    prefix_sha256: str  # the hash of the first `prefix_bytes`. It is blank if that was 0, or more than `size`


@dataclass(frozen=True)
class Objects:
    """The objects of the archive whose folder is `root`."""

    root: Path

    def path(self, sha256: str) -> Path:
        return self.root / "objects" / f"{sha256}.zst"

    @property
    def work(self) -> Path:
        """The archive's scratch folder. Raw files are never unpacked in the store, which other users may read."""
        return self.root / ".work"

    def put(self, file: IO[bytes], prefix_bytes: int = 0) -> StoredObject:
        """Store the rest of `file` as an object, replacing any object of the same hash. Call it in `Ledger.writing`.

        The first `prefix_bytes` are also hashed by themselves, which shows whether the file begins with an earlier
        version. The content is durable when this returns. Its name is durable once the ledger has synced `objects/`.
        """
        temporary = self.work / unique_name()
        compressor = zstandard.ZstdCompressor(level=_COMPRESSION_LEVEL, write_checksum=True)
        with (
            open(temporary, "wb", opener=_open_for_owner_only) as compressed,
            compressor.stream_writer(compressed, closefd=False) as writer,
        ):
            stored = hash_content(file, prefix_bytes, writer.write)
        sync(temporary)
        temporary.replace(self.path(stored.sha256))
        return stored

    def restore(self, sha256: str, target: Path) -> None:
        """Write an object's original bytes to the file `target`, and create its folders if needed."""
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with target.open("wb") as restored:
                restored.writelines(self._read_chunks(sha256))
        except zstandard.ZstdError:
            raise QuarterhourError("this archive file is damaged", RESTORE_FROM_BACKUP, self.path(sha256)) from None

    def find_damage(self, sha256: str) -> str:
        """Read an object and check its hash. Returns a message if it is missing or damaged, and "" if it is intact."""
        hasher = hashlib.sha256()
        try:
            for chunk in self._read_chunks(sha256):
                hasher.update(chunk)
        except FileNotFoundError:
            return f"{self.path(sha256)} is missing"
        except (OSError, zstandard.ZstdError):
            return f"{self.path(sha256)} is damaged"
        return "" if hasher.hexdigest() == sha256 else f"{self.path(sha256)} is damaged"

    def _read_chunks(self, sha256: str) -> Iterator[bytes]:
        with self.path(sha256).open("rb") as file:
            yield from zstandard.ZstdDecompressor().read_to_iter(file, _CHUNK_BYTES, _CHUNK_BYTES)


def hash_content(
    file: IO[bytes], prefix_bytes: int = 0, on_chunk: Callable[[bytes], object] | None = None
) -> StoredObject:
    """Read the rest of `file`, and return what `Objects.put` would, without storing it. `on_chunk` gets the bytes."""
    hasher, size, prefix_sha256 = hashlib.sha256(), 0, ""
    while chunk := file.read(_next_chunk_bytes(size, prefix_bytes)):
        hasher.update(chunk)
        if on_chunk:
            on_chunk(chunk)
        size += len(chunk)
        if size == prefix_bytes:
            prefix_sha256 = hasher.hexdigest()
    return StoredObject(hasher.hexdigest(), size, prefix_sha256)


def _next_chunk_bytes(bytes_read: int, prefix_bytes: int) -> int:
    """How many bytes to read next, so that one chunk ends exactly where the prefix ends."""
    if bytes_read < prefix_bytes:
        return min(_CHUNK_BYTES, prefix_bytes - bytes_read)
    return _CHUNK_BYTES


def _open_for_owner_only(path: str, flags: int) -> int:
    return os.open(path, flags, OWNER_ONLY_FILE)

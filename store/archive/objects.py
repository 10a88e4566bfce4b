"""The archive's files: each is one content, compressed with Zstandard and named by its SHA-256."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple

import zstandard

from quarterhour.schemas.errors import QuarterhourError
from quarterhour.store.disk import sync, unique_name

_PIECE_BYTES = 1 << 20


class Stored(NamedTuple):
    sha256: str
    size: int
    beginning: str  # the hash of as many bytes as were asked about


@dataclass(frozen=True)
class Objects:
    root: Path

    def path(self, sha256: str) -> Path:
        return self.root / "objects" / f"{sha256}.zst"

    @property
    def work(self) -> Path:
        """Raw files wait here, and never in the store, which others may read."""
        return self.root / ".work"

    def put(self, file: IO[bytes], beginning_bytes: int = 0) -> Stored:
        """The file is on the disk when this returns. Its name is, once `objects/` has been synced."""
        hashed, size, beginning, temporary = hashlib.sha256(), 0, "", self.work / unique_name()
        compressor = zstandard.ZstdCompressor(level=1, write_checksum=True)
        with open(temporary, "wb", opener=_private) as out, compressor.stream_writer(out, closefd=False) as writer:
            while piece := file.read(
                min(_PIECE_BYTES, beginning_bytes - size) if size < beginning_bytes else _PIECE_BYTES
            ):
                hashed.update(piece)
                writer.write(piece)
                size += len(piece)
                beginning = hashed.hexdigest() if size == beginning_bytes else beginning
        sync(temporary)
        temporary.replace(self.path(hashed.hexdigest()))
        return Stored(hashed.hexdigest(), size, beginning)

    def restore(self, sha256: str, target: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with target.open("wb") as out:
                out.writelines(self._pieces(sha256))
        except zstandard.ZstdError:
            raise QuarterhourError("this archive file is damaged", RESTORE, self.path(sha256)) from None

    def damage(self, sha256: str) -> str:
        """What is wrong with a content's file, if anything."""
        hashed = hashlib.sha256()
        try:
            for piece in self._pieces(sha256):
                hashed.update(piece)
        except FileNotFoundError:
            return f"{self.path(sha256)} is missing"
        except (OSError, zstandard.ZstdError):
            return f"{self.path(sha256)} is damaged"
        return "" if hashed.hexdigest() == sha256 else f"{self.path(sha256)} is damaged"

    def _pieces(self, sha256: str) -> Iterator[bytes]:
        with self.path(sha256).open("rb") as file:
            yield from zstandard.ZstdDecompressor().read_to_iter(file, _PIECE_BYTES, _PIECE_BYTES)


RESTORE = "Restore it from a backup."


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)

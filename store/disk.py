"""Writes that are whole or absent, whenever the process or the machine stops."""

from __future__ import annotations

import ctypes
import hashlib
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from quarterhour.schemas.errors import StoreBusy

_AT_CURRENT_FOLDER, _RENAME_EXCHANGE = -100, 2


def digest(*parts: object) -> str:
    """A short name for some values, the same in every process."""
    return hashlib.sha256(repr(parts).encode(errors="replace")).hexdigest()[:20]


def unique_name() -> str:
    return uuid.uuid4().hex[:12]


@contextmanager
def replacing(path: Path, scratch: Path | None = None, durable: bool = True) -> Iterator[Path]:
    """A temporary file that takes the place of `path` once it is complete. `scratch` keeps it out of readers' sight."""
    temporary = (scratch or path.parent) / f".{unique_name()}.tmp"
    try:
        yield temporary
        if durable:
            sync(temporary)
        temporary.replace(path)
        if durable:
            sync(path.parent)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace")


def make_folder(path: Path, mode: int = 0o777) -> None:
    """With its parents. A new folder is on the disk only once its parent has been synced."""
    if not path.is_dir():
        make_folder(path.parent)
        path.mkdir(mode, exist_ok=True)
        sync(path.parent)


@contextmanager
def lock_file(path: Path, holder: str, place: str, wait: bool = False) -> Iterator[IO[str]]:
    """The system releases a lock when its process ends, so a dead one blocks nobody."""
    import fcntl  # Unix only, and `convert` needs no lock

    with path.open("a+") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            file.seek(0)
            process = f" (process {owner})" if (owner := file.read(20).strip()) else ""
            cause = f"another {holder} is already running on {place}{process}"
            raise StoreBusy(cause, "Wait for it to end, or stop it.", path.parent) from None
        yield file


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def sync_folders(folders: Iterable[Path]) -> None:
    """With their files. Asked for together, many small writes share a few waits for the disk."""
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(sync, [path for folder in folders for path in (*folder.iterdir(), folder)]))


def replace_folder(target: Path, replacement: Path | None, scratch: Path) -> None:
    """Put a folder, or nothing, in another's place. A reader never sees a mixture of the two."""
    old = scratch / unique_name()
    if replacement and target.exists() and _exchange(replacement, target):
        old = replacement
    else:
        if target.exists():
            target.rename(old)
        elif not replacement:
            return
        if replacement:
            replacement.rename(target)
    sync(target.parent)
    remove(old)


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def _exchange(one: Path, other: Path) -> bool:
    """Swap two paths in one step, where the system and the file system can."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    arguments = (_AT_CURRENT_FOLDER, os.fsencode(one), _AT_CURRENT_FOLDER, os.fsencode(other), _RENAME_EXCHANGE)
    return rename is not None and rename(*arguments) == 0

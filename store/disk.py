"""Atomic writes, file locks and short names.

A write made through this module is either complete or absent, whenever the process or the machine stops.
"""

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

OWNER_ONLY_FILE = 0o600
OWNER_ONLY_FOLDER = 0o700
_DIGEST_CHARACTERS = 20  # digests are saved in the ledger and in file names, so this cannot change
_UNIQUE_NAME_CHARACTERS = 12
_MOST_PROCESS_ID_CHARACTERS = 20
_SYNCING_THREADS = 16
# Arguments of Linux's renameat2 system call.
_AT_FDCWD = -100  # a relative path starts from the current folder
_RENAME_EXCHANGE = 2


def digest(*parts: object) -> str:
    """A short hash of some values. It is the same in every process, provided that each value's `repr` is."""
    return hashlib.sha256(repr(parts).encode(errors="replace")).hexdigest()[:_DIGEST_CHARACTERS]


def unique_name() -> str:
    """A random name for a file or a folder."""
    return uuid.uuid4().hex[:_UNIQUE_NAME_CHARACTERS]


@contextmanager
def atomic_write(path: Path, scratch: Path | None = None, durable: bool = True) -> Iterator[Path]:
    """Yield a temporary path to write to, and rename it to `path` if the block raises nothing.

    Args:
        path: The file to create or replace.
        scratch: A folder on the same file system for the temporary file, where readers of `path` do not see it. The
            default is the folder of `path`.
        durable: Whether to wait until the file and its name are on the disk.
    """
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
    """Write a UTF-8 file atomically and durably."""
    with atomic_write(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace")


def make_folder(path: Path, mode: int = 0o777) -> None:
    """Create a folder and its missing parents durably. The permissions in `mode` apply to the last folder only."""
    if not path.is_dir():
        make_folder(path.parent)
        path.mkdir(mode, exist_ok=True)
        sync(path.parent)  # a new folder is on the disk only once its parent has been synced


@contextmanager
def lock_file(path: Path, holder: str, place: str, wait: bool = False) -> Iterator[IO[str]]:
    """Hold an exclusive lock on the file `path`, and yield the open file.

    If another process has the lock, `wait` for it, or else raise `StoreBusy` with the message "another <holder> is
    already running on <place>". The message quotes the process id if the file has one. The system releases a lock when
    its process ends, so a killed run leaves no stale lock.
    """
    import fcntl  # only Unix has it, and `convert`, which takes no lock, imports this module

    with path.open("a+") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.seek(0)
            process_id = file.read(_MOST_PROCESS_ID_CHARACTERS).strip()
            process = f" (process {process_id})" if process_id else ""
            cause = f"another {holder} is already running on {place}{process}"
            raise StoreBusy(cause, "Wait for it to end, or stop it.", path.parent) from None
        yield file


def sync(path: Path) -> None:
    """Wait until a file's content, or a folder's list of names, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def sync_folders(folders: Iterable[Path]) -> None:
    """Sync folders and the files directly in them. Threads let many small files share a few waits for the disk."""
    paths = [path for folder in folders for path in (*folder.iterdir(), folder)]
    with ThreadPoolExecutor(_SYNCING_THREADS) as pool:
        list(pool.map(sync, paths))


def replace_folder(target: Path, replacement: Path | None, scratch: Path) -> None:
    """Move the folder `replacement` to `target`, or delete `target` if there is no replacement.

    A reader never sees a mixture of the two folders. On a file system that cannot swap them in one step, `target` is
    absent for a moment. The old folder is moved into `scratch` before it is deleted.
    """
    discarded = scratch / unique_name()
    if replacement and target.exists() and _exchange(replacement, target):
        discarded = replacement
    else:
        if target.exists():
            target.rename(discarded)
        elif not replacement:
            return
        if replacement:
            replacement.rename(target)
    sync(target.parent)
    remove(discarded)


def remove(path: Path) -> None:
    """Delete a file, or a folder with all that is in it. A path that does not exist is no error."""
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two paths in one atomic step. Returns False if the system or the file system cannot do that."""
    renameat2 = getattr(ctypes.CDLL(None), "renameat2", None)
    arguments = (_AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE)
    return renameat2 is not None and renameat2(*arguments) == 0

"""Fetch what is new or changed in a remote folder, each file whole or not at all."""

from __future__ import annotations

import fnmatch
import re
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import NamedTuple, Protocol

from quarterhour.connectors.inbox import UNFINISHED
from quarterhour.pipelines.fetch.job import FetchJob
from quarterhour.pipelines.fetch.pgp import Keyring
from quarterhour.schemas.errors import QuarterhourError

STEADY_SECONDS = 2  # a file that changes in this time is still being uploaded
_ENCRYPTED = re.compile(r"(?i)\.(pgp|gpg|asc)$")


class Stamp(NamedTuple):
    size: int
    modified: int


class RemoteFolder(Protocol):
    def listing(self) -> dict[str, Stamp]: ...

    def stamp(self, name: str) -> Stamp: ...

    def chunks(self, name: str, size: int) -> Iterator[bytes]: ...


def split_path(path: str) -> tuple[str, str]:
    """The folder, and the pattern of its files."""
    folder, _, pattern = path.rpartition("/")
    return f"{folder}/", pattern or "*"


def fetch_folder(job: FetchJob, remote: RemoteFolder) -> None:
    pattern, known = split_path(job.settings.path)[1], job.memory.fetched
    listed = {
        name: stamp
        for name, stamp in remote.listing().items()
        if fnmatch.fnmatchcase(name, pattern) and not name.startswith(".") and not name.endswith(UNFINISHED)
    }
    # With an archive the inbox may be purged. Without one it is the only copy.
    new = {
        name: stamp
        for name, stamp in sorted(listed.items(), key=lambda item: (item[1].modified, item[0]))
        if known.get(name) != str(stamp) or not (job.program.archive or (job.inbox / _ENCRYPTED.sub("", name)).exists())
    }
    if not new:
        return
    time.sleep(STEADY_SECONDS)
    steady = remote.listing()
    with ExitStack() as stack:
        stack.callback(job.remember)
        keyring = stack.enter_context(Keyring(job)) if job.settings.pgp_key_file else None
        for name, stamp in new.items():
            job.check_time()
            try:
                if steady.get(name) == stamp:
                    _fetch_file(job, remote, name, stamp, keyring)
                    known[name] = str(stamp)
            except (_StillChanging, FileNotFoundError):
                continue
            except PermissionError:
                job.problems.append(f"{name!r}: permission is denied")
            except QuarterhourError as error:
                job.problems.append(f"{name!r}: {error}")


class _StillChanging(Exception):
    """The next run fetches it."""


def _fetch_file(job: FetchJob, remote: RemoteFolder, name: str, stamp: Stamp, keyring: Keyring | None) -> None:
    job.check_size(stamp.size)
    if (is_encrypted := _ENCRYPTED.search(name)) and not keyring:
        raise QuarterhourError("it is encrypted", "Set 'pgp_key_file'.")
    with job.delivering(_ENCRYPTED.sub("", name)) as target:
        download = keyring.scratch if keyring and is_encrypted else target
        with download.open("wb") as file:
            file.writelines(job.bounded(remote.chunks(name, stamp.size)))
        if download.stat().st_size != stamp.size or remote.stamp(name) != stamp:
            raise _StillChanging
        if keyring and is_encrypted:
            keyring.decrypt(download, target)

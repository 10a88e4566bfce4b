"""Fetch the new and changed files of a remote folder. A file reaches the inbox complete, or not at all."""

from __future__ import annotations

import fnmatch
import re
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import NamedTuple, Protocol

from quarterhour.connectors.inbox import UNFINISHED_SUFFIXES
from quarterhour.pipelines.fetch.job import FetchJob
from quarterhour.pipelines.fetch.pgp import Keyring
from quarterhour.schemas.errors import QuarterhourError

STEADY_SECONDS = 2  # a remote file that changes within this time is still being uploaded
_ENCRYPTED_SUFFIX = re.compile(r"(?i)\.(pgp|gpg|asc)$")


class Stamp(NamedTuple):
    """A remote file's size and modification time, by which a change is noticed.

    `FetchState.fetched` saves `str(stamp)`, so renaming the class or a field would have every file fetched again.
    """

    size: int  # bytes
    modified: int  # seconds since 1970 UTC


class RemoteFolder(Protocol):
    """A folder on an SFTP server, or a prefix in an S3 bucket."""

    def list_files(self) -> dict[str, Stamp]:
        """The regular files directly in the folder, by name."""

    def stamp(self, name: str) -> Stamp:
        """The present size and modification time of one file."""

    def read_chunks(self, name: str, size: int) -> Iterator[bytes]:
        """Download one file, which is expected to have `size` bytes."""


class _StillChanging(Exception):
    """A remote file changed during its download. The next run fetches the file again."""


def split_path(path: str) -> tuple[str, str]:
    """Split a URL's path into a folder and a pattern for names: "/out/*.csv" gives "/out/" and "*.csv"."""
    folder, _, pattern = path.rpartition("/")
    return f"{folder}/", pattern or "*"


def fetch_folder(job: FetchJob, remote: RemoteFolder) -> None:
    """Download the new and changed files. A file that fails is noted in `job.problems`, and the others still come."""
    wanted = _files_to_fetch(job, remote)
    if not wanted:
        return
    time.sleep(STEADY_SECONDS)
    second_listing = remote.list_files()
    with ExitStack() as stack:
        stack.callback(job.save_state)
        keyring = stack.enter_context(Keyring(job)) if job.settings.pgp_key_file else None
        for name, stamp in wanted.items():
            job.check_time()
            if second_listing.get(name) != stamp:  # the file is still being uploaded
                continue
            try:
                _fetch_file(job, remote, name, stamp, keyring)
                job.state.fetched[name] = str(stamp)
            except (_StillChanging, FileNotFoundError):
                continue
            except PermissionError:
                job.problems.append(f"{name!r}: permission is denied")
            except QuarterhourError as error:
                job.problems.append(f"{name!r}: {error}")


def _files_to_fetch(job: FetchJob, remote: RemoteFolder) -> dict[str, Stamp]:
    """The remote files that match the URL and have not been fetched as they are now, the oldest first."""
    _, pattern = split_path(job.settings.path)
    wanted = {}
    for name, stamp in sorted(remote.list_files().items(), key=lambda item: (item[1].modified, item[0])):
        is_hidden_or_unfinished = name.startswith(".") or name.endswith(UNFINISHED_SUFFIXES)
        if fnmatch.fnmatchcase(name, pattern) and not is_hidden_or_unfinished and not _is_fetched(job, name, stamp):
            wanted[name] = stamp
    return wanted


def _is_fetched(job: FetchJob, name: str, stamp: Stamp) -> bool:
    """True if this version of a remote file was fetched, and the program still has it.

    With an archive, the inbox may be purged. Without an archive, the inbox has the only copy.
    """
    if job.state.fetched.get(name) != str(stamp):
        return False
    return bool(job.program.archive) or (job.inbox / _name_in_inbox(name)).exists()


def _name_in_inbox(remote_name: str) -> str:
    return _ENCRYPTED_SUFFIX.sub("", remote_name)


def _fetch_file(job: FetchJob, remote: RemoteFolder, name: str, stamp: Stamp, keyring: Keyring | None) -> None:
    job.check_size(stamp.size)
    is_encrypted = _ENCRYPTED_SUFFIX.search(name) is not None
    if is_encrypted and not keyring:
        raise QuarterhourError("it is encrypted", "Set 'pgp_key_file'.")
    with job.writing_to_inbox(_name_in_inbox(name)) as target:
        download = keyring.download_path if keyring and is_encrypted else target
        with download.open("wb") as file:
            file.writelines(job.enforce_limits(remote.read_chunks(name, stamp.size)))
        if download.stat().st_size != stamp.size or remote.stamp(name) != stamp:
            raise _StillChanging
        if keyring and is_encrypted:
            keyring.decrypt(download, target)

"""What every kind of fetch shares: the inbox to write to, the record of earlier fetches, and the limits."""

from __future__ import annotations

import fnmatch
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pydantic import BaseModel, ValidationError

from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.program.sources import Source
from quarterhour.store.disk import atomic_write, digest, make_folder, write_text
from quarterhour.store.layout import Store

CHUNK_BYTES = 1 << 20
_BYTES_PER_MEGABYTE = 1e6
_SECONDS_PER_MINUTE = 60
_MOST_NAME_BYTES = 255  # the longest file name that Linux allows
_SLASH_OR_CONTROL_CHARACTER = re.compile(r"[/\\\x00-\x1f]")
_WILDCARD = re.compile(r"[*?\[]")


class FetchState(BaseModel):
    """What earlier runs have fetched for one source. It is saved in `fetched/`, and losing it costs only a download."""

    url: str = ""  # the source's URL at the time. The state is dropped when that changes
    # By remote file's name, its size and time when it was fetched. For ecobee: by thermostat, the last day fetched.
    fetched: dict[str, str] = {}
    polled: float = 0  # for ecobee, when the last fetch ended without a problem, in seconds since 1970 UTC


class FetchJob:
    """One run's fetch for one source, which must have a `[sources.fetch]` section. Its time limit starts at once."""

    def __init__(self, program: Program, source: Source, store: Store) -> None:
        assert source.fetch
        self.program = program
        self.source = source
        self.settings = source.fetch
        self.problems: list[str] = []  # messages for the report, such as why one file or thermostat was left out
        self.delivered_count = 0  # how many files have been put in the inbox
        self.most_bytes = round(self.settings.max_megabytes * _BYTES_PER_MEGABYTE)
        self._deadline = time.monotonic() + _SECONDS_PER_MINUTE * self.settings.max_minutes
        self.inbox, self._name_pattern = _inbox_and_name_pattern(program, source.files[0])
        self._state_path = store.root / "fetched" / f"{digest(source.name)}.json"
        self.state = self._load_state()

    def _load_state(self) -> FetchState:
        try:
            saved = FetchState.model_validate_json(self._state_path.read_bytes())
        except (OSError, ValidationError):
            return FetchState(url=self.settings.url)
        return saved if saved.url == self.settings.url else FetchState(url=self.settings.url)

    def save_state(self) -> None:
        make_folder(self._state_path.parent)
        write_text(self._state_path, self.state.model_dump_json())

    @contextmanager
    def writing_to_inbox(self, name: str) -> Iterator[Path]:
        """Yield a hidden path to write to, which becomes the inbox's file `name` if the block raises nothing.

        Raises `QuarterhourError` for a name that could lead out of the inbox, or that the source would not read.
        """
        if not _is_plain_name(name):
            raise QuarterhourError("its name cannot be used in the inbox", "Ask for a plain name.")
        if not fnmatch.fnmatchcase(name, self._name_pattern):
            raise QuarterhourError(f"it would not match {self._name_pattern!r}", "Widen 'files', or narrow 'url'.")
        make_folder(self.inbox)
        with atomic_write(self.inbox / name) as temporary:
            yield temporary
        self.delivered_count += 1

    def enforce_limits(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        """Pass on the chunks of one download, and raise as soon as it is too large or the job's time is up."""
        size = 0
        for chunk in chunks:
            size += len(chunk)
            self.check_size(size)
            self.check_time()
            yield chunk

    def check_size(self, size: int) -> None:
        """Raise `QuarterhourError` if a file of `size` bytes is over `max_megabytes`."""
        if size > self.most_bytes:
            cause = f"it is over the limit of {self.settings.max_megabytes:g} MB"
            raise QuarterhourError(cause, "Raise 'max_megabytes'.")

    def check_time(self) -> None:
        """Raise `TimeoutError` if the job has taken longer than `max_minutes`."""
        if time.monotonic() > self._deadline:
            raise TimeoutError(f"it took over max_minutes, {self.settings.max_minutes:g}")


def _is_plain_name(name: str) -> bool:
    """True if `name` can only be a visible file directly in the inbox."""
    if not name or name.startswith(".") or _SLASH_OR_CONTROL_CHARACTER.search(name):
        return False
    return len(name.encode(errors="replace")) <= _MOST_NAME_BYTES


def _inbox_and_name_pattern(program: Program, files_pattern: str) -> tuple[Path, str]:
    """Split a source's `files` pattern into a folder and a pattern for names: "in/**/*.csv" gives "in" and "*.csv"."""
    path = Path(files_pattern)
    if files_pattern.endswith("/") or program.path(path).is_dir():
        return program.path(path), "*"
    folder = Path(*(part for part in path.parent.parts if part != "**"))
    if _WILDCARD.search(str(folder)):
        raise QuarterhourError("'files' names no one folder to fetch into", "Keep wildcards to its last part.")
    return program.path(folder), path.name.replace("**", "*")

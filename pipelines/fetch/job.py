"""One source's fetch: where its files go, what it remembers, and its limits."""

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
from quarterhour.store.disk import digest, make_folder, replacing, write_text
from quarterhour.store.layout import Store

CHUNK_BYTES = 1 << 20


class FetchState(BaseModel):
    """Losing it costs only a second download."""

    url: str = ""
    fetched: dict[str, str] = {}  # by file, its size and time; by thermostat, its last day
    polled: float = 0


class FetchJob:
    def __init__(self, program: Program, source: Source, store: Store) -> None:
        assert source.fetch
        self.program, self.source, self.settings = program, source, source.fetch
        self.problems: list[str] = []  # each cost one file, or a few devices
        self.delivered, self.most_bytes = 0, round(self.settings.max_megabytes * 1e6)
        self._deadline = time.monotonic() + 60 * self.settings.max_minutes
        self._file = store.root / "fetched" / f"{digest(source.name)}.json"
        self.inbox, self._pattern = _inbox(program, source.files[0])
        try:
            self.memory = FetchState.model_validate_json(self._file.read_bytes())
        except (OSError, ValidationError):
            self.memory = FetchState()
        if self.memory.url != self.settings.url:
            self.memory = FetchState(url=self.settings.url)

    def remember(self) -> None:
        make_folder(self._file.parent)
        write_text(self._file, self.memory.model_dump_json())

    @contextmanager
    def delivering(self, name: str) -> Iterator[Path]:
        """A hidden file, which takes the name in the inbox only if nothing is raised."""
        if re.search(r"^\.|^$|[/\\\x00-\x1f]", name) or len(name.encode(errors="replace")) > 255:
            raise QuarterhourError("its name cannot be used in the inbox", "Ask for a plain name.")
        if not fnmatch.fnmatchcase(name, self._pattern):
            raise QuarterhourError(f"it would not match {self._pattern!r}", "Widen 'files', or narrow 'url'.")
        make_folder(self.inbox)
        with replacing(self.inbox / name) as temporary:
            yield temporary
        self.delivered += 1

    def bounded(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        size = 0
        for chunk in chunks:
            self.check_size(size := size + len(chunk))
            self.check_time()
            yield chunk

    def check_size(self, size: int) -> None:
        if size > self.most_bytes:
            raise QuarterhourError(
                f"it is over the limit of {self.settings.max_megabytes:g} MB", "Raise 'max_megabytes'."
            )

    def check_time(self) -> None:
        if time.monotonic() > self._deadline:
            raise TimeoutError(f"it took over max_minutes, {self.settings.max_minutes:g}")


def _inbox(program: Program, files: str) -> tuple[Path, str]:
    """The folder of a pattern, and what a name in it must match."""
    if files.endswith("/") or program.path(Path(files)).is_dir():
        return program.path(Path(files)), "*"
    folder = Path(*(part for part in Path(files).parent.parts if part != "**"))
    if re.search(r"[*?\[]", str(folder)):
        raise QuarterhourError("'files' names no one folder to fetch into", "Keep wildcards to its last part.")
    return program.path(folder), Path(files).name.replace("**", "*")

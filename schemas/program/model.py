"""The whole program."""

from __future__ import annotations

import glob
from pathlib import Path
from typing import Annotated, Self

from pydantic import BeforeValidator, Field

from quarterhour.schemas.program.fields import DateOrder, Section, Text, Zone, as_list
from quarterhour.schemas.program.gate import Suite, Thresholds, Waiver
from quarterhour.schemas.program.impacts import Impacts
from quarterhour.schemas.program.servers import Email, Mqtt, Postgres
from quarterhour.schemas.program.sources import Exclusion, SeasonDates, Source
from quarterhour.schemas.vocabulary import CheckName


class Program(Section):
    """A demand-response program. Paths are relative to `folder`, where its file lies."""

    name: Text
    timezone: Zone
    store: Path = Path("store")
    archive: Path | None = None
    enrollment: Path | None = None
    models: Path | None = None
    events: Path | None = None
    weather: Annotated[tuple[Text, ...], BeforeValidator(as_list)] = ()
    opt_outs: Path | None = None
    system_load: Path | None = None
    scenarios: Path | None = None
    date_order: DateOrder | None = None
    manufacturers: Annotated[tuple[Text, ...], BeforeValidator(as_list)] = ()
    contacts: dict[str, str] = {}
    sources: Annotated[tuple[Source, ...], Field(min_length=1)]
    seasons: tuple[SeasonDates, ...] = ()
    exclusions: tuple[Exclusion, ...] = ()
    waivers: tuple[Waiver, ...] = ()
    thresholds: Thresholds = Thresholds()
    suites: tuple[Suite, ...] = ()
    impacts: Impacts = Impacts()
    mqtt: Mqtt | None = None
    email: Email | None = None
    postgres: Postgres | None = None
    _file: Path = Path("program.toml")

    @property
    def file(self) -> Path:
        return self._file

    @property
    def folder(self) -> Path:
        return self._file.absolute().parent

    @property
    def check_names(self) -> list[str]:
        return [*map(str, CheckName), *(suite.name for suite in self.suites)]

    def located_at(self, file: Path) -> Self:
        """This program as read from `file`, with its sources' defaults filled in."""
        sources = tuple(
            s.model_copy(
                update={"timezone": s.timezone or self.timezone, "date_order": s.date_order or self.date_order}
            )
            for s in self.sources
        )
        program = self.model_copy(update={"sources": sources})
        program._file = file
        return program

    def path(self, relative: Path) -> Path:
        return self.folder / relative.expanduser()

    @property
    def reference_files(self) -> list[Path]:
        named = (self.enrollment, self.models, self.events, *(suite.file for suite in self.suites))
        return [*(self.path(path) for path in named if path), *self.weather_files]

    @property
    def weather_files(self) -> list[Path]:
        """Each pattern is a file, a folder or a glob."""
        found: set[Path] = set()
        for pattern in (Path(text).expanduser() for text in self.weather):
            path = self.path(pattern)
            matches = glob.glob(str(pattern), root_dir=self.folder, recursive=True)  # noqa: PTH207 (it may be absolute)
            found.update(
                [path]
                if path.is_file()
                else path.glob("[!.]*")
                if path.is_dir()
                else map(self.folder.joinpath, matches)
            )
        return sorted(path for path in found if path.is_file())

    def source(self, name: str) -> Source:
        return next(source for source in self.sources if source.name == name)

    def exclusions_for(self, source: str, file: str | None) -> tuple[Exclusion, ...]:
        return tuple(exclusion for exclusion in self.exclusions if exclusion.reaches(source, file))

    def excludes_whole(self, source: str, file: str) -> bool:
        return any(exclusion.is_of_whole_files for exclusion in self.exclusions_for(source, file))

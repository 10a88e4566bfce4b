"""The model of the whole program file."""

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
        """The names of the built-in checks and of the program's own suites."""
        return [*map(str, CheckName), *(suite.name for suite in self.suites)]

    def located_at(self, file: Path) -> Self:
        """A copy that knows its file, and whose sources have the program's zone and date order by default."""
        sources = []
        for source in self.sources:
            filled = {"timezone": source.timezone or self.timezone, "date_order": source.date_order or self.date_order}
            sources.append(source.model_copy(update=filled))
        program = self.model_copy(update={"sources": tuple(sources)})
        program._file = file
        return program

    def path(self, relative: Path) -> Path:
        """A path from the program file as an absolute path."""
        return self.folder / relative.expanduser()

    @property
    def reference_files(self) -> list[Path]:
        """The files other than telemetry that a backfill's results depend on."""
        named = (self.enrollment, self.models, self.events, *(suite.file for suite in self.suites))
        return [*(self.path(path) for path in named if path), *self.weather_files]

    @property
    def weather_files(self) -> list[Path]:
        """The files that `weather` names. Each of its entries is a file, a folder or a pattern."""
        found: set[Path] = set()
        for pattern in (Path(text).expanduser() for text in self.weather):
            path = self.path(pattern)
            if path.is_file():
                found.add(path)
            elif path.is_dir():
                found.update(path.glob("[!.]*"))
            else:
                # Path.glob would refuse an absolute pattern.
                matches = glob.glob(str(pattern), root_dir=self.folder, recursive=True)  # noqa: PTH207
                found.update(self.folder / match for match in matches)
        return sorted(path for path in found if path.is_file())

    def source(self, name: str) -> Source:
        return next(source for source in self.sources if source.name == name)

    def exclusions_for(self, source: str, file: str | None) -> tuple[Exclusion, ...]:
        """The exclusions that can apply to a source's file, or with None to its MQTT messages."""
        return tuple(exclusion for exclusion in self.exclusions if exclusion.matches_input(source, file))

    def excludes_whole(self, source: str, file: str) -> bool:
        """True if an exclusion takes out every record of the file."""
        return any(exclusion.is_of_whole_files for exclusion in self.exclusions_for(source, file))

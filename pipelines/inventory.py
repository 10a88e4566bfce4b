"""List a program's inputs, and tell whether any has changed since the last complete run. Nothing is read."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date
from functools import cache
from importlib.metadata import version
from pathlib import Path

from quarterhour.connectors.discovery import find_files, signature
from quarterhour.connectors.tables.files import InputFile
from quarterhour.pipelines.run import Run
from quarterhour.schemas.clock import day_of
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program import Source
from quarterhour.schemas.vocabulary import count
from quarterhour.store.disk import digest
from quarterhour.store.layout import Store


@dataclass(frozen=True)
class Input:
    source: Source
    file: InputFile
    signature: str
    is_journal: bool = False

    @property
    def key(self) -> tuple[str, str]:
        return self.source.name, self.file.label


@dataclass(frozen=True)
class Inventory:
    run: Run
    inputs: list[Input]
    reference: str  # the signature of the enrollment, the catalogue, the events and the suites

    @classmethod
    def take(cls, run: Run) -> Inventory:
        inputs = []
        for source in run.program.sources:
            files = find_files(run.program, source)
            if source.files and not files:
                _no_files(run, source)
            inputs += [Input(source, file, signature(file.path)) for file in files] + sealed_inputs(run.store, source)
        return cls(run, inputs, signature(*run.program.reference_files))

    def staleness(self) -> list[date | None]:
        """For each source, today if it is stale. That finding grows by a day each day, with no new input."""
        run = self.run
        today = day_of(run.now, run.program.timezone)
        return [today if s.is_stale(run.manifest.latest(s.name), run.now) else None for s in run.program.sources]

    def digest(self) -> str:
        run = self.run
        companions = [signature(*map(Path, file.companions)) for file in run.manifest.files if file.companions]
        return digest(
            code_version(),
            run.program.model_dump(exclude={"mqtt", "email"}),
            [(item.key, item.signature) for item in self.inputs],
            (self.reference, companions, run.watermarks, self.staleness(), run.store.published()),
        )

    def is_settled(self) -> bool:
        run = self.run
        has_come_due = any(file.valid_from and file.valid_from <= run.now for file in run.manifest.files)
        page, summary = run.store.reports / "latest.html", run.store.reports / "latest.json"
        has_report = page.exists() and summary.exists() and b'"anonymized": true' not in summary.read_bytes()
        return has_report and not has_come_due and run.manifest.settled == self.digest()


@cache
def code_version() -> str:
    """Another version may read or convert differently, so it starts from the inputs."""
    return version("quarterhour")


def sealed_inputs(store: Store, source: Source) -> list[Input]:
    """A sealed file never changes, so that copying the store does not make it look new."""
    paths = sorted((store.journal / source.name).glob("*.parquet"))
    return [Input(source, InputFile(path, path.relative_to(store.root).as_posix()), "sealed", True) for path in paths]


def _no_files(run: Run, source: Source) -> None:
    patterns = ", ".join(source.files)
    known = [file for file in run.manifest.files if file.source == source.name and not file.is_journal]
    if known and not run.options.full:
        cause = f"source {source.name!r} had {count(len(known), 'file')}, and now nothing matches {patterns}"
        raise QuarterhourError(cause, "Is the folder mounted? To remove their data from the store, run with --full.")
    run.voice.warn(f"source {source.name!r}: no file matches {patterns}")

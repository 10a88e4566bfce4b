"""List a program's inputs, and tell whether any has changed since the last complete run."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date
from pathlib import Path

from quarterhour.connectors.inbox import find_files, signature
from quarterhour.pipelines.backfill.archive import archive_inputs
from quarterhour.pipelines.backfill.run import Run
from quarterhour.pipelines.code_version import code_version
from quarterhour.pipelines.staging.inputs import Input, inbox_inputs, sealed_inputs
from quarterhour.schemas.clock import day_of
from quarterhour.schemas.due import due_state, is_in_season
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.vocabulary import count_in_words
from quarterhour.store.archive.ledger import Ledger
from quarterhour.store.disk import digest


@dataclass(frozen=True)
class Inventory:
    run: Run
    inputs: list[Input]
    reference: str  # the signature of the enrollment, the catalogue, the events and the suites

    @classmethod
    def take(cls, run: Run, ledger: Ledger | None) -> Inventory:
        """With an archive, what is new is taken into it, and the inputs are its deliveries."""
        sources = run.program.sources
        files = [(source, file) for source in sources for file in find_files(run.program, source)]
        inputs = archive_inputs(run, ledger, files) if ledger else inbox_inputs(files)
        delivering = {item.source.name for item in inputs}
        for source in sources:
            if source.files and source.name not in delivering:
                _no_files(run, source, may_remove=run.options.full or ledger is not None)
            inputs += sealed_inputs(run.store, source, run.last_message)
        return cls(run, inputs, signature(*run.program.reference_files))

    @property
    def has_standing_error(self) -> bool:
        return any([*self.staleness(), *self.run.manifest.fetch_failures, *(item.damage for item in self.inputs)])

    def staleness(self) -> list[date | None]:
        """For each source, today if it is stale. That finding grows by a day each day, with no new input."""
        run = self.run
        today = day_of(run.now, run.program.timezone)
        sources = run.program.sources if is_in_season(run.program, today) else ()
        return [today if source.is_stale(run.manifest.latest(source.name), run.now) else None for source in sources]

    def digest(self) -> str:
        run = self.run
        companions = [
            signature(*map(Path, file.companions))
            for file in run.manifest.files
            if file.companions and not file.arrival
        ]
        return digest(
            code_version(),
            run.program.model_dump(exclude={"mqtt", "email", "postgres"}),
            [(failure, day_of(run.now, run.program.timezone)) for failure in run.manifest.fetch_failures.items()],
            [(item.key, item.signature, item.damage) for item in self.inputs],
            (self.reference, companions, run.watermarks, self.staleness(), run.store.published()),
            due_state(run.program, day_of(run.now, run.program.timezone)),
        )

    def is_up_to_date(self) -> bool:
        run = self.run
        has_come_due = any(file.valid_from and file.valid_from <= run.now for file in run.manifest.files)
        page, summary = run.store.reports / "latest.html", run.store.reports / "latest.json"
        has_report = page.exists() and summary.exists() and b'"anonymized": true' not in summary.read_bytes()
        return has_report and not has_come_due and run.manifest.inputs_digest == self.digest()


def _no_files(run: Run, source: Source, may_remove: bool) -> None:
    patterns = ", ".join(source.files)
    known = [file for file in run.manifest.files if file.source == source.name and not file.is_journal]
    if known and not may_remove:
        cause = f"source {source.name!r} had {count_in_words(len(known), 'file')}, and now nothing matches {patterns}"
        raise QuarterhourError(cause, "Is the folder mounted? To remove their data from the store, run with --full.")
    run.log.warn(f"source {source.name!r}: no file matches {patterns}")

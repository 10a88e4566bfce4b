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
    """Everything that a run has to work from."""

    run: Run
    inputs: list[Input]
    reference_signature: str  # of the files of the enrollment, the models, the events, the suites and the weather

    @classmethod
    def take(cls, run: Run, ledger: Ledger | None) -> Inventory:
        """List the inputs. With an archive, new files are archived first, and the inputs are its deliveries."""
        sources = run.program.sources
        files = [(source, file) for source in sources for file in find_files(run.program, source)]
        inputs = archive_inputs(run, ledger, files) if ledger else inbox_inputs(files)
        sources_with_files = {item.source.name for item in inputs}
        for source in sources:
            if source.files and source.name not in sources_with_files:
                # With an archive no data is lost, and with --full the user has asked for its removal.
                _report_no_files(run, source, may_go_on=ledger is not None or run.options.full)
            inputs += sealed_inputs(run.store, source, run.last_message)
        return cls(run, inputs, signature(*run.program.reference_files))

    @property
    def has_ongoing_error(self) -> bool:
        """True if a source is stale, a fetch has failed or the archive is damaged. An idle run still reports these."""
        has_damage = any(item.damage for item in self.inputs)
        return bool(self._stale_sources() or self.run.manifest.fetch_failures or has_damage)

    def digest(self) -> str:
        """A digest of all that the store and the report depend on, including the date where that matters."""
        run = self.run
        companion_signatures = [
            signature(*map(Path, file.companions))
            for file in run.manifest.files
            if file.companions and not file.arrival  # a delivery's signature already covers its companions
        ]
        # The findings about a stale source and a failed fetch grow by a day each day, with no new input.
        growing_findings = [*self._stale_sources(), *run.manifest.fetch_failures.items()]
        return digest(
            code_version(),
            run.program.model_dump(exclude={"mqtt", "email", "postgres"}),
            [(item.key, item.signature, item.damage) for item in self.inputs],
            companion_signatures,
            self.reference_signature,
            run.watermarks,
            run.store.published_digests(),
            [(subject, self._today) for subject in growing_findings],
            due_state(run.program, self._today),
        )

    def is_up_to_date(self) -> bool:
        """True if a run now would change neither the store nor the report."""
        run = self.run
        has_rows_no_longer_future = any(file.valid_from and file.valid_from <= run.now for file in run.manifest.files)
        page, summary = run.store.reports / "latest.html", run.store.reports / "latest.json"
        # After `report --anonymize` the latest report lacks the real names, so the next run must write it again.
        has_report = page.exists() and summary.exists() and b'"anonymized": true' not in summary.read_bytes()
        return has_report and not has_rows_no_longer_future and run.manifest.inputs_digest == self.digest()

    @property
    def _today(self) -> date:
        return day_of(self.run.now, self.run.program.timezone)

    def _stale_sources(self) -> list[str]:
        """The names of the sources whose newest record is too old. Outside the seasons, no source is stale."""
        run = self.run
        sources = run.program.sources if is_in_season(run.program, self._today) else ()
        return [
            source.name for source in sources if source.is_stale(run.manifest.latest_record_end(source.name), run.now)
        ]


def _report_no_files(run: Run, source: Source, may_go_on: bool) -> None:
    """Warn that a source has no files, or stop if going on would remove the data of files that it once had."""
    patterns = ", ".join(source.files)
    known = [file for file in run.manifest.files if file.source == source.name and not file.is_journal]
    if known and not may_go_on:
        cause = f"source {source.name!r} had {count_in_words(len(known), 'file')}, and now nothing matches {patterns}"
        raise QuarterhourError(cause, "Is the folder mounted? To remove their data from the store, run with --full.")
    run.log.warn(f"source {source.name!r}: no file matches {patterns}")

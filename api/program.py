"""A program, opened from its file. Each method loads only what it needs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias

import pyarrow as pa

from quarterhour.pipelines.backfill.main import run_backfill
from quarterhour.pipelines.backfill.run import Options, Summary
from quarterhour.schemas.arrays import concat_tables
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.findings import Finding
from quarterhour.schemas.intervals import HELD, INTERVALS, REJECTED
from quarterhour.schemas.program.file import load_program
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.selection import Selection, window_of
from quarterhour.schemas.user_log import UserLog
from quarterhour.store.layout import Store

if TYPE_CHECKING:
    import pandas as pd

    from quarterhour.impacts.study import Study
    from quarterhour.pipelines.explain.words import Explanation

When: TypeAlias = date | str | None


def open_program(path: str | PathLike[str]) -> OpenProgram:
    """`path` is a program file, or its folder. A mistake in the file raises `QuarterhourError`."""
    return OpenProgram(load_program(Path(path).expanduser()))


class OpenProgram:
    """`start` and `end` are local days, both included, as `--from` and `--to` are."""

    def __init__(self, settings: Program, voice: UserLog | None = None) -> None:
        self.settings, self._log = settings, voice or UserLog()

    def __repr__(self) -> str:
        return f"open_program({str(self.settings.file)!r})"

    def backfill(
        self,
        *,
        start: When = None,
        end: When = None,
        full: bool = False,
        offline: bool = False,
        beam_options: Sequence[str] = (),
    ) -> Summary:
        """Fetch, unless `offline`, and turn new and changed inputs into checked intervals and a report."""
        days = Selection.of(start, end, None, self.settings.timezone)
        return run_backfill(
            self.settings, Options(days.first_day, days.last_day, full, beam_options, offline), self._log
        )

    def erase(self, *, devices: str | Iterable[str] = (), before: date | str | None = None) -> Summary:
        """Erase some devices' data, or all before a day, from the archive, the journal and the store. For good."""
        from quarterhour.pipelines.erase import Erasure, erase

        wanted = Selection.of(before, None, devices, self.settings.timezone)
        if not wanted.devices and wanted.start is None:
            raise QuarterhourError("there is nothing to erase", "Give --device or --before.")
        erase(self.settings, Erasure(wanted.devices or (), wanted.start or 0), self._log)
        return self.backfill(offline=True)

    def intervals(
        self,
        start: When = None,
        end: When = None,
        devices: str | Iterable[str] | None = None,
        held: bool = False,
        manufacturer: str | None = None,
    ) -> pd.DataFrame:
        """What passed the gate, or else what it holds, by device and time.

        `start` and `end` may also be times. The intervals then begin at or after `start`, and before `end`.
        """
        schema = HELD if held else INTERVALS
        return _frame(self.batches(start, end, devices, held, manufacturer), schema)

    def batches(
        self,
        start: When = None,
        end: When = None,
        devices: str | Iterable[str] | None = None,
        held: bool = False,
        manufacturer: str | None = None,
    ) -> Iterator[pa.Table]:
        """As `intervals`, in Arrow tables of bounded size, with text as dictionaries."""
        from quarterhour.reports.export import sorted_intervals

        return sorted_intervals(*self._select(start, end, devices, held, manufacturer))

    def totals(
        self,
        start: When = None,
        end: When = None,
        devices: str | Iterable[str] | None = None,
        held: bool = False,
        manufacturer: str | None = None,
        *,
        by: str | None = None,
        every: Literal["hour", "day"] | None = None,
    ) -> pa.Table:
        """Those intervals added up for each quarter hour, hour or day, and each value of the column `by`."""
        from quarterhour.reports.export import totals

        return totals(*self._select(start, end, devices, held, manufacturer), by, every, self._log.warn)

    def rejected(self) -> pd.DataFrame:
        """The rows that could not be read."""
        from quarterhour.store.rejected import read_rejected

        return _frame(read_rejected(Store.open(self.settings)), REJECTED)

    def findings(self) -> pd.DataFrame:
        """The last backfill's findings, errors first, each with its `device_ids`."""
        import pandas as pd

        from quarterhour.reports.publish import saved_findings

        findings = saved_findings(Store.open(self.settings), self.settings)
        rows = [one.model_dump(mode="json") | {"device_ids": one.device_ids.to_pylist()} for one in findings]
        frame = pd.DataFrame(rows, columns=list(Finding.model_fields))
        return frame.assign(**{name: [getattr(one, name) for one in findings] for name in ("first_day", "last_day")})

    def report(
        self,
        *,
        send: bool = False,
        anonymize: bool = False,
        manufacturer: str | None = None,
        output: str | PathLike[str] | None = None,
    ) -> Path:
        """Render the report again, mail it if asked to, and give the page's path.

        With a `manufacturer` to forward it to, or an `output` folder, the store's latest report stays as it is.
        """
        from quarterhour.reports.deliver import render_again, write_aside

        if manufacturer is None and not output:
            render_again(self.settings, self._log, send, anonymize)
            return Store.open(self.settings).reports / "latest.html"
        if send or (anonymize and manufacturer is not None):
            raise QuarterhourError(
                "--send goes with neither --for nor -o, and --for not with --anonymize", "Leave one out."
            )
        return write_aside(self.settings, Path(output) if output else None, anonymize, manufacturer)

    def suites(self, output: str | PathLike[str], *, start: When = None, end: When = None) -> Path:
        """Write the last backfill's checks as a Great Expectations project, and give the path of its Data Docs."""
        from quarterhour.pipelines.suites.main import write_suites

        return write_suites(self.settings, Path(output), Selection.of(start, end, None, self.settings.timezone))

    def explain(self, device: str, time: datetime | str) -> Explanation:
        """One interval's records, arithmetic and verdict; or why there is none. Print it, or read its attributes."""
        from quarterhour.pipelines.explain.words import explain

        return explain(self.settings, str(device), window_of(time, self.settings.timezone).start)

    def impacts(
        self,
        method: str | None = None,
        *,
        by: Literal["manufacturer", "dispatch_group", "device"] | None = None,
        payments: bool = False,
        rollup: Literal["month", "season"] | None = None,
        audit: str | PathLike[str] | None = None,
        html: str | PathLike[str] | None = None,
    ) -> pd.DataFrame:
        """Each event's baseline and load shed, or the payments. `audit` and `html` name files to write."""
        from quarterhour.impacts.tables import impacts_table

        files = (Path(path) if path else None for path in (audit, html))
        return impacts_table(self._study(), method, by, payments, rollup, *files)

    def accuracy(self, *, by: Literal["device"] | None = None) -> pd.DataFrame:
        """Each baseline method's bias and error on placebo events."""
        from quarterhour.impacts.tables import placebo_table

        return placebo_table(self._study(), by, self._log)

    def forecast(self, method: str | None = None) -> pd.DataFrame:
        """What the enrolled devices would shed in each scenario. `method` gives the past events' baselines."""
        from quarterhour.impacts.tables import ex_ante_table

        return ex_ante_table(self._study(), method)

    def calibrate(self) -> pd.DataFrame:
        """The thermostats' connected load, estimated from meter data."""
        from quarterhour.impacts.tables import connected_load_table

        return connected_load_table(self._study(), self._log)

    def _select(
        self, start: When, end: When, devices: str | Iterable[str] | None, held: bool, manufacturer: str | None
    ) -> tuple[Path, list[date], Selection]:
        from quarterhour.store.dataset import days_within

        store, selection = (
            Store.open(self.settings),
            Selection.of(start, end, devices, self.settings.timezone, manufacturer),
        )
        dataset = store.held if held else store.intervals
        if not (days := days_within(dataset, selection.first_day, selection.last_day)):
            self._log.warn(f"{dataset} has no intervals{' on those days' if start or end else ''}")
        return dataset, days, selection

    def _study(self) -> Study:
        from quarterhour.connectors.reference.tables import read_reference
        from quarterhour.connectors.validation import validate_sources
        from quarterhour.impacts.study import Study

        validate_sources(self.settings)
        return Study(self.settings, read_reference(self.settings, self._log.warn), self._log.warn)


def _frame(tables: Iterable[pa.Table], schema: pa.Schema) -> pd.DataFrame:
    return concat_tables([schema.empty_table(), *(table.cast(schema) for table in tables)]).to_pandas()

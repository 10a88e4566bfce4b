"""A program that has been opened from its file. Each method imports only the libraries that it needs."""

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
    from quarterhour.pipelines.explain.main import Explanation

DayOrTime: TypeAlias = date | str | None


def open_program(path: str | PathLike[str]) -> OpenProgram:
    """Open a program from its `program.toml`, or from the folder that has that file.

    Raises `QuarterhourError`, with the line and the fix, if the file has a mistake.
    """
    return OpenProgram(load_program(Path(path).expanduser()))


class OpenProgram:
    """A demand-response program. Its methods do what the commands of the same names do.

    Get one from `open_program`. In every method, `start` and `end` are local days and both are included, like `--from`
    and `--to`. Give them as dates or as text such as "2021-08-12". None means no limit.

    Attributes:
        settings: The contents of the program file.
    """

    def __init__(self, settings: Program, voice: UserLog | None = None) -> None:
        """`voice` receives progress and warnings. By default they go to the logger and to Python's warnings."""
        self.settings, self._log = settings, voice or UserLog()

    def __repr__(self) -> str:
        return f"open_program({str(self.settings.file)!r})"

    def backfill(
        self,
        *,
        start: DayOrTime = None,
        end: DayOrTime = None,
        full: bool = False,
        offline: bool = False,
        beam_options: Sequence[str] = (),
    ) -> Summary:
        """Fetch new files, turn new and changed inputs into checked intervals, and write the report.

        Args:
            start: The first day to compute. Changes on earlier days wait for a later run.
            end: The last day to compute.
            full: Read and compute everything again, whether or not it has changed.
            offline: Fetch nothing.
            beam_options: Beam's own command-line options, such as ["--runner=DaskRunner"].
        """
        days = Selection.of(start, end, None, self.settings.timezone)
        options = Options(days.first_day, days.last_day, full, beam_options, offline)
        return run_backfill(self.settings, options, self._log)

    def erase(self, *, devices: str | Iterable[str] = (), before: date | str | None = None) -> Summary:
        """Erase data from the archive, the journal and the store, and then run a backfill. This cannot be undone.

        Args:
            devices: The id, or ids, of the devices whose data is erased.
            before: The first local day to keep. Every earlier day is erased, for all devices.
        """
        from quarterhour.pipelines.erase import Erasure, erase

        wanted = Selection.of(before, None, devices, self.settings.timezone)
        if not wanted.devices and wanted.start is None:
            raise QuarterhourError("there is nothing to erase", "Give --device or --before.")
        erase(self.settings, Erasure(wanted.devices or (), wanted.start or 0), self._log)
        return self.backfill(offline=True)

    def intervals(
        self,
        start: DayOrTime = None,
        end: DayOrTime = None,
        devices: str | Iterable[str] | None = None,
        held: bool = False,
        manufacturer: str | None = None,
    ) -> pd.DataFrame:
        """Read the published 15-minute intervals, sorted by device and time. Power is in kW and energy in kWh.

        Args:
            start: The first day. A time may be given instead, and the intervals then begin at or after it.
            end: The last day. A time may be given instead, and the intervals then begin before it.
            devices: The id, or ids, of the devices to read. None reads all of them.
            held: Read the intervals that the gate holds back, instead of those that passed.
            manufacturer: Read only this manufacturer's devices. Letter case does not matter.
        """
        schema = HELD if held else INTERVALS
        return _to_frame(self.batches(start, end, devices, held, manufacturer), schema)

    def batches(
        self,
        start: DayOrTime = None,
        end: DayOrTime = None,
        devices: str | Iterable[str] | None = None,
        held: bool = False,
        manufacturer: str | None = None,
    ) -> Iterator[pa.Table]:
        """Read the same rows as `intervals`, with the same arguments, as Arrow tables that each fit in memory.

        Their text columns are dictionary-encoded.
        """
        from quarterhour.reports.export import read_sorted_intervals

        return read_sorted_intervals(*self._select(start, end, devices, held, manufacturer))

    def totals(
        self,
        start: DayOrTime = None,
        end: DayOrTime = None,
        devices: str | Iterable[str] | None = None,
        held: bool = False,
        manufacturer: str | None = None,
        *,
        by: str | None = None,
        every: Literal["hour", "day"] | None = None,
    ) -> pa.Table:
        """Add up the rows that `intervals` would give for the same arguments, in kWh and mean kW.

        Args:
            by: A column such as "manufacturer". Each of its values gets totals of its own.
            every: Give a total for each "hour" or each local "day". The default is each quarter hour.
        """
        from quarterhour.reports.export import add_up_intervals

        return add_up_intervals(*self._select(start, end, devices, held, manufacturer), by, every, self._log.warn)

    def rejected(self) -> pd.DataFrame:
        """Read the input rows that could not be understood, each with its file, its line and the reason."""
        from quarterhour.store.rejected import read_rejected

        return _to_frame(read_rejected(Store.open(self.settings)), REJECTED)

    def findings(self) -> pd.DataFrame:
        """Read the last backfill's findings, errors first. The column `device_ids` lists each finding's devices."""
        import pandas as pd

        from quarterhour.reports.publish import read_saved_findings

        findings = read_saved_findings(Store.open(self.settings), self.settings)
        rows = [found.model_dump(mode="json") | {"device_ids": found.device_ids.to_pylist()} for found in findings]
        frame = pd.DataFrame(rows, columns=list(Finding.model_fields))
        frame["first_day"] = [finding.first_day for finding in findings]  # as dates, where JSON has text
        frame["last_day"] = [finding.last_day for finding in findings]
        return frame

    def report(
        self,
        *,
        send: bool = False,
        anonymize: bool = False,
        manufacturer: str | None = None,
        output: str | PathLike[str] | None = None,
    ) -> Path:
        """Render the last backfill's report again, and return the path of its page.

        Args:
            send: Mail the report, as the program's [email] section says.
            anonymize: Call the manufacturers OEM A, OEM B and so on, and name no device.
            manufacturer: Write only what may be forwarded to this manufacturer. The store's latest report is kept.
            output: Write the report to this folder. The store's latest report is kept.
        """
        from quarterhour.reports.on_demand import republish_report, write_separate_report

        if manufacturer is None and not output:
            republish_report(self.settings, self._log, send, anonymize)
            return Store.open(self.settings).reports / "latest.html"
        if send or (anonymize and manufacturer is not None):
            raise QuarterhourError(
                "--send goes with neither --for nor -o, and --for not with --anonymize", "Leave one out."
            )
        return write_separate_report(self.settings, Path(output) if output else None, anonymize, manufacturer)

    def suites(self, output: str | PathLike[str], *, start: DayOrTime = None, end: DayOrTime = None) -> Path:
        """Write the last backfill's checks as a Great Expectations project, and return the path of its Data Docs.

        Args:
            output: A new or an empty folder for the project.
            start: The first day to include.
            end: The last day to include.
        """
        from quarterhour.pipelines.suites.main import write_suites

        return write_suites(self.settings, Path(output), Selection.of(start, end, None, self.settings.timezone))

    def explain(self, device: str, time: datetime | str) -> Explanation:
        """Show one interval's records, arithmetic and verdict, or why there is no such interval.

        Args:
            device: The device's id.
            time: Any time within the interval. It is local unless it has an offset.
        """
        from quarterhour.pipelines.explain.main import explain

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
        """Estimate each event's baseline and load shed in kW, or the payments in dollars.

        Args:
            method: The baseline method, such as "iso-ne" (the default), or one that the program file defines.
            by: Split each event's row by this column.
            payments: Return the payments instead, by the method "connected-solutions" (the default) or "elrp".
            rollup: Sum the events up by month or by season.
            audit: A .csv, .parquet or .xlsx file in which to list each device's baseline days and adjustment.
            html: A file in which to plot each event.
        """
        from quarterhour.impacts.tables import impacts_table

        files = (Path(path) if path else None for path in (audit, html))
        return impacts_table(self._study(), method, by, payments, rollup, *files)

    def accuracy(self, *, by: Literal["device"] | None = None) -> pd.DataFrame:
        """Measure each baseline method's bias and error on placebo events, which are hours with no real event.

        With `by="device"`, each device gets its own rows.
        """
        from quarterhour.impacts.tables import accuracy_table

        return accuracy_table(self._study(), by, self._log)

    def forecast(self, method: str | None = None) -> pd.DataFrame:
        """Estimate the kW that the enrolled devices would shed in each of the program's weather scenarios.

        `method` is the baseline method of the past events that the estimate is fitted to, as in `impacts`.
        """
        from quarterhour.impacts.tables import forecast_table

        return forecast_table(self._study(), method)

    def calibrate(self) -> pd.DataFrame:
        """Estimate the thermostats' connected load, in kW, from the meter data of the same accounts."""
        from quarterhour.impacts.tables import calibration_table

        return calibration_table(self._study(), self._log)

    def _select(
        self,
        start: DayOrTime,
        end: DayOrTime,
        devices: str | Iterable[str] | None,
        held: bool,
        manufacturer: str | None,
    ) -> tuple[Path, list[date], Selection]:
        """The folder of the dataset to read, its days within the limits, and the filter for its rows."""
        from quarterhour.store.dataset import days_within

        store = Store.open(self.settings)
        selection = Selection.of(start, end, devices, self.settings.timezone, manufacturer)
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


def _to_frame(tables: Iterable[pa.Table], schema: pa.Schema) -> pd.DataFrame:
    return concat_tables([schema.empty_table(), *(table.cast(schema) for table in tables)]).to_pandas()

"""The explorer's access to the store. What is slow to work out is cached until the store has a new report."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Generic, TypeVar

import pandas as pd
import pyarrow as pa

from quarterhour.connectors.inbox import signature
from quarterhour.connectors.reference.tables import read_reference
from quarterhour.impacts.study import Study
from quarterhour.impacts.tables import sheds_and_plots
from quarterhour.program import OpenProgram
from quarterhour.reports.content.model import Report
from quarterhour.reports.pages.event_plots import EventPlot
from quarterhour.reports.publish import rebuild_report
from quarterhour.schemas.arrays import concat_tables
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.intervals import INTERVALS
from quarterhour.schemas.selection import Selection
from quarterhour.store.dataset import read_day
from quarterhour.store.layout import Store

SECONDS_BETWEEN_REFRESHES = 2

Value = TypeVar("Value")


@dataclass(frozen=True)
class Sheds:
    """The load shed in every event, by the default baseline."""

    table: pd.DataFrame  # a row for each event and device type
    plots: list[EventPlot]


class StoreCache:
    """Reads one program's store for the explorer. It takes no lock, and several threads may use it at once."""

    def __init__(self, program: OpenProgram) -> None:
        self.program = program
        self.zone = program.settings.timezone
        self._store = Store.open(program.settings)
        latest_report = self._store.reports / "latest.json"
        self._report = _CachedUntilFileChanges(latest_report, self._build_report)
        self._sheds = _CachedUntilFileChanges(latest_report, self._estimate_sheds)

    def report(self) -> Report:
        """Raises `QuarterhourError` if no backfill has finished."""
        return self._report.get()

    def sheds(self) -> Sheds:
        """Raises `QuarterhourError` if the sheds cannot be estimated, as in a program without events."""
        return self._sheds.get()

    def refresh_forever(self) -> None:
        """Fill the cache after each new report, before anybody asks, since the sheds take seconds to estimate."""
        while True:
            with suppress(QuarterhourError):  # the page that needs the value will show the error
                self.report()
                self.sheds()
            time.sleep(SECONDS_BETWEEN_REFRESHES)

    def read_intervals(self, day: date, columns: list[str], selection: Selection) -> pd.DataFrame:
        """Read some columns of a day's selected intervals, both passed and held. The added `is_held` tells which."""
        needed_columns = list({*columns, "device_id", "manufacturer"})
        tables = []
        for is_held, dataset in ((False, self._store.intervals), (True, self._store.held)):
            for table in map(selection.apply, read_day(dataset, day, needed_columns)):
                tables.append(table.select(columns).append_column("is_held", pa.repeat(is_held, table.num_rows)))
        empty = INTERVALS.append(pa.field("is_held", pa.bool_())).empty_table().select([*columns, "is_held"])
        return concat_tables(tables or [empty]).to_pandas()

    def _build_report(self) -> Report:
        settings = self.program.settings
        return rebuild_report(self._store, settings, read_reference(settings, _ignore_warning))

    def _estimate_sheds(self) -> Sheds:
        settings = self.program.settings
        return Sheds(*sheds_and_plots(Study(settings, read_reference(settings, _ignore_warning), _ignore_warning)))


class _CachedUntilFileChanges(Generic[Value]):
    """The result of a function, or the `QuarterhourError` that it raised, kept for as long as a file is unchanged."""

    def __init__(self, watched_file: Path, compute: Callable[[], Value]) -> None:
        self._watched_file = watched_file
        self._compute = compute
        self._lock = threading.Lock()
        self._outcome_by_signature: dict[str, Value | QuarterhourError] = {}  # has only the latest

    def get(self) -> Value:
        with self._lock:
            file_signature = signature(self._watched_file)
            if file_signature not in self._outcome_by_signature:
                self._outcome_by_signature = {file_signature: self._compute_outcome()}
            outcome = self._outcome_by_signature[file_signature]
        if isinstance(outcome, QuarterhourError):
            raise outcome.with_traceback(None)  # or else its traceback would grow with each request
        return outcome

    def _compute_outcome(self) -> Value | QuarterhourError:
        try:
            # A backfill may delete a day's files just after the manifest was read. A second try reads the new manifest.
            with suppress(FileNotFoundError):
                return self._compute()
            return self._compute()
        except QuarterhourError as error:
            return error


def _ignore_warning(_warning: str) -> None:
    """The explorer shows no warnings about the program's files, since `backfill` and `impacts` give them."""

"""What the explorer reads from the store, and what it keeps from one report to the next."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from typing import Generic, NamedTuple, TypeVar

import pandas as pd
import pyarrow as pa

from quarterhour.connectors.inbox import signature
from quarterhour.connectors.reference.tables import read_reference
from quarterhour.impacts.study import Study
from quarterhour.impacts.tables import sheds_and_plots
from quarterhour.program import OpenProgram
from quarterhour.reports.pages.event_plots import EventPlot
from quarterhour.reports.publish import current_report
from quarterhour.schemas.arrays import concat_tables
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.intervals import INTERVALS
from quarterhour.schemas.selection import Selection
from quarterhour.store.dataset import read_day
from quarterhour.store.layout import Store

Value = TypeVar("Value")
LOOK_SECONDS = 2


class Sheds(NamedTuple):
    rows: pd.DataFrame
    plots: list[EventPlot]


class StoreCache:
    def __init__(self, program: OpenProgram) -> None:
        settings = program.settings
        self.program, self.zone, self._store = program, settings.timezone, Store.open(settings)
        self.report = _Kept(self._store, lambda: current_report(self._store, settings, self._reference()))
        self.sheds = _Kept(self._store, lambda: Sheds(*sheds_and_plots(Study(settings, self._reference(), _unsaid))))

    def keep_ready(self) -> None:
        """The sheds take seconds, so they are worked out before anybody asks."""
        while True:
            with suppress(QuarterhourError):  # the page will tell it
                self.report()
                self.sheds()
            time.sleep(LOOK_SECONDS)

    def intervals(self, day: date, columns: list[str], selection: Selection) -> pd.DataFrame:
        """Those that passed and those that are held, with `is_held`."""
        read, tables = list({*columns, "device_id", "manufacturer"}), []
        for is_held, dataset in ((False, self._store.intervals), (True, self._store.held)):
            for table in map(selection.apply, read_day(dataset, day, read)):
                tables.append(table.select(columns).append_column("is_held", pa.repeat(is_held, table.num_rows)))
        empty = INTERVALS.append(pa.field("is_held", pa.bool_())).empty_table().select([*columns, "is_held"])
        return concat_tables(tables or [empty]).to_pandas()

    def _reference(self) -> Reference:
        return read_reference(self.program.settings, _unsaid)


class _Kept(Generic[Value]):
    """An answer, or a refusal, that holds until the next report."""

    def __init__(self, store: Store, make: Callable[[], Value]) -> None:
        self._latest, self._make, self._lock = store.reports / "latest.json", make, threading.Lock()
        self._kept: tuple[str, Value | QuarterhourError] | None = None

    def __call__(self) -> Value:
        with self._lock:
            version = signature(self._latest)
            if not self._kept or self._kept[0] != version:
                self._kept = version, self._made()
            answer = self._kept[1]
        if isinstance(answer, QuarterhourError):
            raise answer.with_traceback(None)
        return answer

    def _made(self) -> Value | QuarterhourError:
        try:
            with suppress(FileNotFoundError):  # a backfill has just swept away what the manifest named
                return self._make()
            return self._make()
        except QuarterhourError as error:
            return error


def _unsaid(_warning: str) -> None:
    """The commands tell these."""

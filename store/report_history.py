"""Find the published days whose numbers have changed since the last report, so that the next report can list them.

`reported.json` has two snapshots of the store's daily totals: what people have been told, and what the latest report
shows. The changes are the difference between the two, so they survive a killed run, a night without mail and the loss
of `_state/`. The fields of the models here are the keys of that file.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, ValidationError

from quarterhour.connectors.inbox import name_order
from quarterhour.schemas.arrays import distinct_values, to_list, to_numpy
from quarterhour.schemas.clock import to_day_number
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.findings import Change
from quarterhour.store.disk import write_text
from quarterhour.store.layout import Store
from quarterhour.store.state.days import DayTable
from quarterhour.store.state.manifest import FileEntry, Manifest

MOST_DELIVERIES_NAMED = 5  # for one change. The rest are only counted
# Totals that differ by no more than this differ only by floating-point rounding.
_RELATIVE_TOLERANCE = 1e-10
_ABSOLUTE_TOLERANCE = 1e-6  # kWh, or hours
_KWH_DECIMALS = 6
_FILE_NAME = "reported.json"


class _Totals(BaseModel):
    """The totals of one manufacturer on one day."""

    intervals: int = 0  # both those that passed the gate and those that are held
    hours: float = 0  # the observed device-hours that passed the gate
    kwh: float = 0  # the energy that passed the gate
    mark: float | None = None  # a checksum that changes when energy moves between devices or between hours
    sources: set[str] = set()  # the sources that the energy came from

    def has_same_load(self, other: _Totals) -> bool:
        """True if the hours, the energy and the checksum agree. A checksum that either side lacks is not compared."""
        pairs = [(self.hours, other.hours), (self.kwh, other.kwh)]
        if self.mark is not None and other.mark is not None:
            pairs.append((self.mark, other.mark))
        return all(math.isclose(a, b, rel_tol=_RELATIVE_TOLERANCE, abs_tol=_ABSOLUTE_TOLERANCE) for a, b in pairs)


@dataclass(frozen=True)
class _FileVersion:
    """One version of an input file."""

    source: str
    label: str
    version: str  # the delivery's number in the archive, or without an archive the file's size and modification time
    days: tuple[tuple[int, int], ...] = field(compare=False)  # the first and last day number of each run of days

    @classmethod
    def of(cls, file: FileEntry) -> _FileVersion:
        size_and_modification_time = file.signature.split(":")[:2]
        return cls(file.source, file.label, str(file.arrival or size_and_modification_time), tuple(file.days))

    def has_records_on(self, day: date) -> bool:
        return any(first <= to_day_number(day) <= last for first, last in self.days)


class Snapshot(BaseModel):
    """The store's daily totals at one moment, and the files that they came from."""

    days: dict[date, dict[str, _Totals]] = {}  # by day, and then by manufacturer, which is "" if unknown
    files: list[_FileVersion] = []
    latest: date = date.max  # the last day that the report covered

    @classmethod
    def of(cls, store: Store, manifest: Manifest) -> Snapshot:
        """Take a snapshot from the days' saved summaries. `latest` is left for the caller to set."""
        snapshot = cls()
        for day, folder in manifest.summary_folders(store).items():
            if DayTable.LOADS.exists(folder):
                snapshot.days[day] = _totals_by_manufacturer(folder)
        snapshot.files = [_FileVersion.of(file) for file in manifest.files]
        return snapshot

    def with_new_days_of(self, later: Snapshot) -> Snapshot:
        """This snapshot, with the days that only `later` has, and the files that are on none of its own days."""
        added_files = set(later.files) - set(self.files)
        files_of_new_days = [file for file in added_files if not any(map(file.has_records_on, self.days))]
        latest = self.latest if self.days else later.latest
        return Snapshot(days=later.days | self.days, files=[*self.files, *files_of_new_days], latest=latest)


def _totals_by_manufacturer(summary_folder: Path) -> dict[str, _Totals]:
    by_manufacturer = defaultdict[str, _Totals](_Totals)
    for row in DayTable.MANUFACTURERS.read(summary_folder, ["manufacturer", "intervals"]).to_pylist():
        by_manufacturer[row["manufacturer"] or ""].intervals += row["intervals"]
    all_loads = DayTable.LOADS.read(summary_folder)
    manufacturers, manufacturer_of_row = distinct_values(all_loads["manufacturer"])
    for index in np.unique(manufacturer_of_row).tolist():
        totals = by_manufacturer[manufacturers[index].as_py() or ""]
        loads = all_loads.filter(manufacturer_of_row == index)
        totals.hours = float(to_numpy(loads["hours"]).sum())
        totals.kwh = float(to_numpy(loads["kwh"]).sum())
        if "mark" in loads.column_names:  # the summaries of release 0.1.0 have neither `mark` nor `source`
            hour_weights = 1 + to_numpy(loads["hour"])
            totals.mark = float(to_numpy(loads["mark"]) @ hour_weights)
            totals.sources = set(to_list(loads["source"]))
    return dict(by_manufacturer)


class ReportHistory(BaseModel):
    """The content of `reported.json`."""

    told: Snapshot  # the totals that people have been told, by a report or by its mail
    shown: Snapshot  # the totals that the latest report describes
    is_reported: bool = False  # True once the report of `shown` has been written

    @classmethod
    def load(cls, store: Store) -> ReportHistory | None:
        """The saved history, or None if the store has none yet."""
        path = store.root / _FILE_NAME
        try:
            return cls.model_validate_json(path.read_bytes()) if path.exists() else None
        except ValidationError:
            raise QuarterhourError("this file is damaged", "Restore it from a backup, or delete it.", path) from None

    @classmethod
    def before_run(cls, store: Store, manifest: Manifest, waits_for_mail: bool) -> ReportHistory:
        """Bring `told` up to date before a backfill changes anything, and save the history.

        The last report counts as told if it was finished. But if the program `waits_for_mail`, changes add up until a
        mail has gone out, and only the report's new days count as told, so that a later change to them is noticed.
        """
        history = cls.load(store)
        if history is None:
            snapshot = Snapshot.of(store, manifest)
            history = cls(told=snapshot, shown=snapshot)
        elif history.is_reported:
            history.told = history.told.with_new_days_of(history.shown) if waits_for_mail else history.shown
        history.is_reported = False
        history.save(store)
        return history

    def save(self, store: Store) -> None:
        write_text(store.root / _FILE_NAME, self.model_dump_json(exclude_defaults=True))

    def changes(self) -> list[Change]:
        """A change for each manufacturer's day that people were told of and that differs now, the latest day first."""
        removed_files = set(self.told.files) - set(self.shown.files)
        changed_files = set(self.told.files) ^ set(self.shown.files)
        changes = []
        for day, told_totals in sorted(self.told.days.items(), reverse=True):
            shown_totals = self.shown.days.get(day, {})
            for manufacturer in sorted(told_totals.keys() | shown_totals.keys()):
                old, new = told_totals.get(manufacturer, _Totals()), shown_totals.get(manufacturer, _Totals())
                if old.has_same_load(new):
                    continue
                causes = _likely_causes(changed_files, day, old.sources | new.sources)
                has_lost_a_file = not removed_files.isdisjoint(causes)
                change = Change(
                    day=day,
                    manufacturer=manufacturer or None,
                    kind=_kind_of_change(old, new, was_latest_day=day >= self.told.latest),
                    kwh_before=round(old.kwh, _KWH_DECIMALS),
                    kwh_after=round(new.kwh, _KWH_DECIMALS),
                    intervals_lost=max(0, old.intervals - new.intervals) if has_lost_a_file else 0,
                    deliveries=_labels_to_show(causes),
                )
                changes.append(change)
        return changes


def _likely_causes(changed_files: Collection[_FileVersion], day: date, sources: set[str]) -> list[_FileVersion]:
    """The changed files of these sources that have records on `day`. If `sources` is empty, any source counts.

    If there is no such file, the files of the day before and the day after are taken, since a device's state and a
    register's reading carry across midnight.
    """
    files = [file for file in changed_files if not sources or file.source in sources]
    if files_of_day := [file for file in files if file.has_records_on(day)]:
        return files_of_day
    neighbouring_days = (day - timedelta(days=1), day + timedelta(days=1))
    return [file for file in files if any(map(file.has_records_on, neighbouring_days))]


def _kind_of_change(old: _Totals, new: _Totals, was_latest_day: bool) -> Literal["completed", "restated", "removed"]:
    if was_latest_day and new.hours > old.hours + _ABSOLUTE_TOLERANCE:
        return "completed"
    return "restated" if new.intervals else "removed"


def _labels_to_show(files: Collection[_FileVersion]) -> list[str]:
    labels = sorted({file.label for file in files}, key=name_order)
    if len(labels) <= MOST_DELIVERIES_NAMED:
        return labels
    return [*labels[:MOST_DELIVERIES_NAMED], f"{len(labels) - MOST_DELIVERIES_NAMED:,} more"]

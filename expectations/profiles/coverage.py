"""`data_gap` and `fleet_dropout`: how many devices report in each quarter hour, against the days that had no gap."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import partial
from typing import Any

import numpy as np

from quarterhour.expectations.history.past import FORGET_AFTER_DAYS
from quarterhour.expectations.season import Season
from quarterhour.schemas.arrays import Array, marked_runs
from quarterhour.schemas.clock import day_window
from quarterhour.schemas.findings import DEVICES_REPORTING, Evidence, Verdict
from quarterhour.schemas.program.gate import Thresholds
from quarterhour.schemas.vocabulary import CheckName

USUAL_DAYS = 8
STEADY = 0.8  # of a day's devices. A feed that lists only the units that run has no usual count
GAP = 0.9  # of the usual devices, missing


@dataclass(frozen=True)
class Shortfall:
    """The longest stretch of a day that lacks many devices."""

    slots: range = range(0)
    missing: float = 0.0  # the share of the usual devices
    usual: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def hours(self) -> float:
        return len(self.slots) / 4

    @property
    def devices(self) -> float:
        return float(self.usual[self.slots].mean()) if self.slots else 0

    @property
    def in_words(self) -> str:
        first, end = (f"{slot // 4}:{slot % 4 * 15:02}" for slot in (self.slots.start, self.slots.stop))
        lacking = (
            "there is next to no data"
            if self.missing >= GAP
            else f"{self.missing:.0%} of the usual devices are missing"
        )
        return f"{lacking} from {first} to {end}"


def shortfall(counts: Array, earlier: Sequence[Array], arrived: int, limits: Thresholds) -> Shortfall:
    """`counts` and the `earlier` days' are devices by quarter hour. Only the first `arrived` are judged."""
    if not len(earlier):
        return Shortfall()
    days = np.array(earlier[-USUAL_DAYS:], float)
    usual = np.median(days / np.maximum(days.max(axis=1, keepdims=True), 1), axis=0)
    usual = np.where(usual >= STEADY, usual, 0) * np.median(days[-3:].max(axis=1))
    missing = np.where(usual > 0, 1 - counts / np.maximum(usual, 1e-9), 0)[:arrived]
    if not (runs := marked_runs(missing >= limits.dropout_share)):
        return Shortfall(usual=usual)
    first, end = max(runs, key=lambda run: run[1] - run[0])
    return Shortfall(range(first, end), float(np.median(missing[first:end])), usual)


def coverage_rows(season: Season, verdicts: Sequence[Verdict]) -> Iterator[dict[str, Any]]:
    """A row for each day of a manufacturer that falls short. Such a day is not usual, unless a waiver says so."""
    program, zone = season.program, season.program.timezone
    shifted = {
        (verdict.manufacturer, verdict.first_day + timedelta(days=n))
        for verdict in verdicts
        if verdict.check == CheckName.CLOCK_SHIFT and verdict.intervals_held
        for n in (-1, 0, 1)  # a clock that jumps leaves a gap, which is no fault of its own
    }
    for name in filter(None, season.manufacturers):
        rows = season.rows_of(name)
        rows, passed = rows[rows.devices > 0], list[tuple[date, Array, int]]()
        seen_on = date.min
        for row in rows.itertuples():
            counts, window = season.devices_by_slot[row.Index], day_window(row.day, zone)
            passed, seen_on = passed if (row.day - seen_on).days <= FORGET_AFTER_DAYS else [], row.day
            arrived = window.quarters
            if row.Index == rows.index[-1] and (
                row.day == season.days[-1] or not row.is_expected
            ):  # the rest of the day may be on its way
                arrived = int(np.flatnonzero(2 * counts > counts.max()).max()) + 1
            # Devices that have left the program are not missing.
            earlier = [
                then * min(1, row.enrolled / enrolled if enrolled else 1) for _, then, enrolled in passed[-USUAL_DAYS:]
            ]
            found = shortfall(counts, earlier, arrived, program.thresholds)
            is_short = found.hours >= program.thresholds.data_gap_hours
            if is_short and (name, row.day) not in shifted and not row.is_awaited:
                yield {
                    "manufacturer": name,
                    "first_day": row.day,
                    "last_day": row.day,
                    "hours": found.hours,
                    "missing": found.missing,
                    "usual_devices": found.devices,
                    "detail": found.in_words,
                    "evidence": Evidence.of(row.day, DEVICES_REPORTING, found.usual[:96], counts[:96]),
                    "device_ids": partial(season.dropped, name, passed[-1][0], row.day, np.array(found.slots)),
                }
            checks = (CheckName.DATA_GAP, CheckName.FLEET_DROPOUT)
            if is_short and any(w.covers(check, name, w.source, row.day) for w in program.waivers for check in checks):
                passed = []
            if not (is_short and passed):
                passed.append((row.day, counts, row.enrolled))

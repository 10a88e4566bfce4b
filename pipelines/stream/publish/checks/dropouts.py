"""`fleet_dropout` in the stream: find the closed quarter hours that lack many of a manufacturer's usual devices.

A backfill tells a dropout from a `data_gap`, in which next to no device reports, and judges a gap by its length. The
stream cannot know how long a gap will last, so it reports a gap as a dropout too.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.expectations.checks.declaration import ProfileTable
from quarterhour.expectations.history.past import FORGET_AFTER_DAYS, Past
from quarterhour.expectations.profiles.devices import slot_matrix
from quarterhour.expectations.profiles.shortfall import GAP_MISSING_SHARE, USUAL_DAYS, Shortfall, find_shortfall
from quarterhour.expectations.validator import Validator
from quarterhour.expectations.verdicts import apply_waivers, find_failing_rows
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import MOST_SLOTS, QUARTER, clock_hour_of_slots, day_window
from quarterhour.schemas.findings import DEVICES_REPORTING, Evidence, Verdict
from quarterhour.schemas.program.model import Program
from quarterhour.store.state.days import DayTable

LEAST_DROPOUT_SLOTS = 2  # quarter hours in a row, so that an outage is known within half an hour
MOST_MISSING_SHARE = (
    GAP_MISSING_SHARE - 0.01
)  # a greater share of missing devices is lowered to this, which still is a dropout


@dataclass(frozen=True)
class _Candidate:
    """A stretch that lacks devices. Great Expectations decides whether it is a dropout."""

    source: str
    manufacturer: str
    stretch: Shortfall
    evidence: Evidence


class DropoutCheck:
    def __init__(
        self, program: Program, past: Past, summary_folders: Mapping[date, Path], validator: Validator
    ) -> None:
        self._program, self._past, self._summary_folders, self._validator = program, past, summary_folders, validator
        self._cached_day: date | None = None
        self._cached_counts: dict[str, list[Array]] = {}

    def judge(self, day: date, profile: pa.Table, closed_until: Mapping[str, int]) -> Iterator[Verdict]:
        """The dropouts on a day, for the manufacturers of the sources in `closed_until`."""
        candidates = list(self._find_candidates(day, profile, closed_until))
        if not candidates:
            return
        coverage = pd.DataFrame(
            {
                "hours": 0,  # so that the check of gaps, which reads the same table, never fails
                "missing": [min(candidate.stretch.missing, MOST_MISSING_SHARE) for candidate in candidates],
                "usual_devices": [candidate.stretch.devices for candidate in candidates],
            }
        )
        for check, _, row in find_failing_rows({ProfileTable.COVERAGE: coverage}, self._program, self._validator):
            dropout = candidates[row]
            verdict = Verdict(
                check=check.name,
                severity=check.severity,
                manufacturer=dropout.manufacturer,
                source=dropout.source,
                first_day=day,
                last_day=day,
                detail=dropout.stretch.in_words,
                evidence=dropout.evidence,
            )
            yield apply_waivers(verdict, self._program)

    def _find_candidates(self, day: date, profile: pa.Table, closed_until: Mapping[str, int]) -> Iterator[_Candidate]:
        window = day_window(day, self._program.timezone)
        for source, closed in closed_until.items():
            closed_slots = (min(closed, window.end) - window.start) // QUARTER
            if closed_slots <= 0:
                continue
            of_source = profile.filter(pc.equal(profile["source"], source))
            for manufacturer in pc.unique(of_source["manufacturer"]).drop_null().to_pylist():
                of_manufacturer = profile.filter(pc.equal(profile["manufacturer"], manufacturer))
                counts = slot_matrix(of_manufacturer["observed_slots"]).sum(axis=0)  # devices, by quarter hour
                # A stream that was started at noon has not missed the morning.
                is_before_first_record = np.arange(MOST_SLOTS) < int(np.flatnonzero(counts)[0])
                earlier_counts = [
                    np.where(is_before_first_record, 0, of_earlier_day)
                    for of_earlier_day in self._counts_before(day).get(manufacturer, [])
                ]
                hour_of_slot = clock_hour_of_slots(day, self._program.timezone)
                stretch = find_shortfall(counts, earlier_counts, closed_slots, self._program.thresholds, hour_of_slot)
                if len(stretch.slots) >= LEAST_DROPOUT_SLOTS:
                    evidence = Evidence.of(day, DEVICES_REPORTING, stretch.usual[:closed_slots], counts[:closed_slots])
                    yield _Candidate(source, manufacturer, stretch, evidence)

    def _counts_before(self, day: date) -> dict[str, list[Array]]:
        """By manufacturer, the devices that reported in each quarter hour of the last backfilled days before a day."""
        if day != self._cached_day:
            self._cached_day, self._cached_counts = day, defaultdict(list)
            for earlier_day in self._past.days_before(day, FORGET_AFTER_DAYS)[-USUAL_DAYS:]:
                for manufacturer, counts in _read_counts(self._summary_folders[earlier_day]).items():
                    self._cached_counts[manufacturer].append(counts)
        return self._cached_counts


def _read_counts(summary_folder: Path) -> dict[str, Array]:
    """By manufacturer, the devices that reported in each quarter hour of one backfilled day."""
    counts = defaultdict[str, Array](lambda: np.zeros(MOST_SLOTS, int))
    for fleet in DayTable.MANUFACTURERS.read(summary_folder, ["manufacturer", "devices_by_slot"]).to_pylist():
        counts[fleet["manufacturer"]] += fleet["devices_by_slot"]
    return counts

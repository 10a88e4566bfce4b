"""The gate: measure some days, have Great Expectations judge the measures, and say what is held."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.conversion.ratings import Roster
from quarterhour.expectations.checks.declaration import Check, ProfileTable
from quarterhour.expectations.checks.registry import suite_check
from quarterhour.expectations.history.evaluate import evaluate_day
from quarterhour.expectations.history.event_times import EventTimes
from quarterhour.expectations.history.past import Notes, Past
from quarterhour.expectations.profiles.day_measures import DayMeasures
from quarterhour.expectations.profiles.days import DayProfiles
from quarterhour.expectations.profiles.devices import slot_matrix
from quarterhour.expectations.rules.rule import Anomaly
from quarterhour.expectations.validator import Failure, Validator
from quarterhour.expectations.verdicts import waived, with_events_at_risk
from quarterhour.schemas.arrays import Array, text_or_none
from quarterhour.schemas.clock import QUARTER, day_window
from quarterhour.schemas.enrollment import Event
from quarterhour.schemas.findings import Verdict
from quarterhour.schemas.program.gate import Suite
from quarterhour.schemas.program.model import Program


@dataclass(frozen=True)
class Judgement:
    """One day's verdicts, and the summaries that the season's checks and the report need."""

    verdicts: list[Verdict]
    manufacturers: pa.Table
    notes: Notes
    usable: pa.Table  # the devices that have every interval of the day, with none held

    @property
    def holds(self) -> list[Verdict]:
        return [verdict for verdict in self.verdicts if verdict.intervals_held]


def judge_days(
    profiles: Mapping[date, pa.Table],
    program: Program,
    roster: Roster,
    events: Sequence[Event],
    past: Past,
    validator: Validator,
    unfinished_sources: Collection[str] = (),
) -> dict[date, Judgement]:
    """Each profile has a row for each device with an interval on its day. Days without any are left out.

    The days are in order and follow those of `past`, which they are added to. `unfinished_sources` are those whose
    day is not over yet, as in the stream.
    """
    profiles = {day: profile for day, profile in profiles.items() if profile.num_rows}
    if not profiles:
        return {}
    days, times = DayProfiles(profiles, roster), EventTimes(events, program.timezone)
    measurements, notes = [], {}
    for day, profile in profiles.items():
        found, notes[day] = evaluate_day(day, profile, days.summaries(day), past, program, times, unfinished_sources)
        measurements += found
    verdicts = _Verdicts(days, DayMeasures(days, measurements, program.thresholds), program, validator)
    by_day = defaultdict(list)
    for verdict in verdicts.all():
        by_day[verdict.first_day].append(with_events_at_risk(verdict, events, roster, program.timezone))
    summary, judgements = days.summary(verdicts.held), {}
    for day, rows in days.day_rows.items():
        is_full = days.devices.intervals.to_numpy()[rows] >= day_window(day, program.timezone).quarters
        judgements[day] = Judgement(
            verdicts=by_day[day],
            manufacturers=summary.filter(pc.equal(summary["day"], day)),
            notes=notes[day],
            usable=profiles[day].select(["device_id"]).filter(is_full & (verdicts.held[rows] == 0)),
        )
    return judgements


class _Verdicts:
    """Turns the rows that Great Expectations fails into verdicts."""

    def __init__(self, days: DayProfiles, measures: DayMeasures, program: Program, validator: Validator) -> None:
        self._days, self._measures, self._program, self._validator = days, measures, program, validator
        self._sources = days.by_source.keys.to_dict("records")
        self.held = np.zeros(len(days.devices), np.int64)  # the intervals held, for each row of the devices' table

    def all(self) -> Iterator[Verdict]:
        failed_devices: dict[Check, list[Array]] = defaultdict(list)
        for failure in self._validator.failures(self._measures.tables, self._program.thresholds):
            if self._measures.is_from_a_rule(failure.bound):
                for anomaly, devices in self._measures.anomalies(failure.bound, failure.rows):
                    yield from self._about_devices(failure.check, devices, anomaly.detail, anomaly)
            elif failure.bound.table is ProfileTable.DEVICE_DAYS:
                failed_devices[failure.check].append(failure.rows)
            else:
                yield from self._about_silent_devices(failure)
        for check, rows in failed_devices.items():
            yield from self._about_devices(check, np.unique(np.concatenate(rows)))
        for suite in self._program.suites:
            yield from self._of_suite(suite)

    def _about_silent_devices(self, failure: Failure) -> Iterator[Verdict]:
        for silent in self._measures.enrolled.iloc[failure.rows].itertuples():
            verdict = Verdict(
                check=failure.check.name,
                severity=failure.check.severity,
                manufacturer=silent.manufacturer,
                device_ids=silent.device_ids(),
                first_day=silent.day,
                last_day=silent.day,
            )
            yield waived(verdict, self._program)

    def _of_suite(self, suite: Suite) -> Iterator[Verdict]:
        """A user's suite sees one day at a time, so that its verdicts do not depend on which days a run computes."""
        name = ProfileTable(suite.table)
        table = self._measures.for_users(name)
        for rows in table.groupby("day", sort=False).indices.values():
            one_day = table.iloc[rows].reset_index(drop=True)
            if failed := self._validator.failing_rows_of_suite(suite, self._program, one_day):
                failing = rows[sorted({row for some in failed.values() for row in some})]
                if name is ProfileTable.MANUFACTURER_DAYS:
                    failing = np.concatenate([self._days.by_maker.rows(row) for row in failing])
                yield from self._about_devices(suite_check(suite), failing, "; ".join(sorted(failed)))

    def _about_devices(
        self, check: Check, devices: Array, detail: str = "", anomaly: Anomaly | None = None
    ) -> Iterator[Verdict]:
        """A verdict for each day, source and fleet among some rows of the devices' table."""
        table, groups = self._days.devices, self._days.by_source.of_row[devices]
        for group in np.unique(groups).tolist():
            rows, keys = devices[groups == group], self._sources[group]
            intervals, starts = table[check.amount or "intervals"].to_numpy()[rows], []
            if anomaly and anomaly.slots is not None:
                slots = np.flatnonzero(anomaly.slots)
                intervals = slot_matrix(self._days.table["observed_slots"].take(rows))[:, slots].sum(axis=1)
                starts = (day_window(keys["day"], self._program.timezone).start + slots * QUARTER).tolist()
            verdict = Verdict(
                check=check.name,
                severity=check.severity,
                manufacturer=text_or_none(keys["manufacturer"]),
                source=keys["source"],
                device_type=keys["device_type"] if check.by_type else None,
                first_day=keys["day"],
                last_day=keys["day"],
                device_ids=self._days.ids.take(rows),
                amount=int(intervals.sum()),
                detail=detail or (table[check.detail].iloc[rows[0]] if check.detail else ""),
                intervals_held=int(intervals.sum()) if check.holds else 0,
                held_flag=check.held_flag or 0,
                held_starts=starts,
                evidence=anomaly.evidence if anomaly else None,
                cause=anomaly.cause if anomaly else None,
                is_continued=bool(anomaly and anomaly.is_continued),
            )
            verdict = waived(verdict, self._program)
            if verdict.intervals_held and starts:  # two rules never hold the same hours
                self.held[rows] = np.minimum(self.held[rows] + intervals, table.intervals.to_numpy()[rows])
            elif verdict.intervals_held:
                self.held[rows] = np.maximum(self.held[rows], intervals)
            yield verdict

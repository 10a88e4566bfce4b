"""Have Great Expectations judge the measures of some days, and turn the rows that fail into verdicts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from quarterhour.expectations.checks.declaration import Check, ProfileTable
from quarterhour.expectations.checks.registry import suite_check
from quarterhour.expectations.day_tables.day_measures import DayMeasures
from quarterhour.expectations.day_tables.day_profiles import DayProfiles
from quarterhour.expectations.profiles.devices import slot_matrix
from quarterhour.expectations.rules.rule import Anomaly
from quarterhour.expectations.validator import Failure, Validator
from quarterhour.expectations.verdicts import apply_waivers
from quarterhour.schemas.arrays import Array, text_or_none
from quarterhour.schemas.clock import QUARTER, day_window
from quarterhour.schemas.findings import Verdict
from quarterhour.schemas.program.gate import Suite
from quarterhour.schemas.program.model import Program


class DayVerdicts:
    """The verdicts on some days, with waivers applied. "Device rows" are positions in `DayProfiles.devices`."""

    def __init__(self, days: DayProfiles, measures: DayMeasures, program: Program, validator: Validator) -> None:
        self._days, self._measures, self._program, self._validator = days, measures, program, validator
        self._keys_of_group = days.by_source_and_fleet.keys.to_dict("records")
        self.held_intervals = np.zeros(len(days.devices), np.int64)  # for each device row
        self.verdicts = list(self._judge_built_in_checks())
        for suite in program.suites:
            self.verdicts += self._judge_suite(suite)

    def _judge_built_in_checks(self) -> Iterator[Verdict]:
        # A device can fail several bounds of one check, and must be counted once. So those rows are gathered first.
        failing_device_rows: dict[Check, list[Array]] = defaultdict(list)
        for failure in self._validator.failures(self._measures.tables, self._program.thresholds):
            if self._measures.is_measured_by_rule(failure.bound):
                for anomaly, device_rows in self._measures.anomalies_behind(failure.bound, failure.rows):
                    yield from self._verdicts_on_devices(failure.check, device_rows, anomaly.detail, anomaly)
            elif failure.bound.table is ProfileTable.DEVICE_DAYS:
                failing_device_rows[failure.check].append(failure.rows)
            else:
                yield from self._verdicts_on_silent_devices(failure)
        for check, rows_by_bound in failing_device_rows.items():
            yield from self._verdicts_on_devices(check, np.unique(np.concatenate(rows_by_bound)))

    def _judge_suite(self, suite: Suite) -> Iterator[Verdict]:
        """Run a user's suite on one day at a time, so that no verdict depends on which days a run computes."""
        table_name = ProfileTable(suite.table)
        table = self._measures.table_for_users(table_name)
        for positions in table.groupby("day", sort=False).indices.values():
            rows_of_day = np.asarray(positions)
            table_of_day = table.iloc[rows_of_day].reset_index(drop=True)
            rows_by_expectation = self._validator.failing_rows_of_suite(suite, self._program, table_of_day)
            if not rows_by_expectation:
                continue
            failing_rows = rows_of_day[sorted({row for rows in rows_by_expectation.values() for row in rows})]
            if table_name is ProfileTable.MANUFACTURER_DAYS:  # a fleet that fails stands for all of its devices
                failing_rows = np.concatenate([self._days.by_fleet.rows_of(fleet) for fleet in failing_rows])
            detail = "; ".join(sorted(rows_by_expectation))
            yield from self._verdicts_on_devices(suite_check(suite), failing_rows, detail)

    def _verdicts_on_silent_devices(self, failure: Failure) -> Iterator[Verdict]:
        for row in failure.rows.tolist():
            silent = self._measures.silent_devices[row]
            verdict = Verdict(
                check=failure.check.name,
                severity=failure.check.severity,
                manufacturer=silent.manufacturer,
                device_ids=silent.device_ids,
                first_day=silent.day,
                last_day=silent.day,
            )
            yield apply_waivers(verdict, self._program)

    def _verdicts_on_devices(
        self, check: Check, device_rows: Array, detail: str = "", anomaly: Anomaly | None = None
    ) -> Iterator[Verdict]:
        """Give one verdict for each day, source and fleet among the devices that failed a check."""
        group_of_row = self._days.by_source_and_fleet.group_of_row[device_rows]
        for group in np.unique(group_of_row).tolist():
            rows, keys = device_rows[group_of_row == group], self._keys_of_group[group]
            slots = np.flatnonzero(anomaly.slots) if anomaly and anomaly.slots is not None else None
            affected_intervals = self._count_affected_intervals(check, rows, slots)
            midnight = day_window(keys["day"], self._program.timezone).start
            verdict = Verdict(
                check=check.name,
                severity=check.severity,
                manufacturer=text_or_none(keys["manufacturer"]),
                source=keys["source"],
                device_type=keys["device_type"] if check.is_per_device_type else None,
                first_day=keys["day"],
                last_day=keys["day"],
                device_ids=self._days.device_ids.take(rows),
                amount=int(affected_intervals.sum()),
                detail=detail or (self._days.devices[check.detail].iloc[rows[0]] if check.detail else ""),
                intervals_held=int(affected_intervals.sum()) if check.holds else 0,
                held_flag=check.held_flag or 0,
                held_starts=[] if slots is None else (midnight + slots * QUARTER).tolist(),
                evidence=anomaly.evidence if anomaly else None,
                cause=anomaly.cause if anomaly else None,
                is_continued=bool(anomaly and anomaly.is_continued),
            )
            verdict = apply_waivers(verdict, self._program)
            if verdict.intervals_held:
                self._add_held_intervals(rows, affected_intervals, is_for_some_hours=bool(verdict.held_starts))
            yield verdict

    def _count_affected_intervals(self, check: Check, device_rows: Array, slots: Array | None) -> Array:
        """For each device, its intervals in `slots`. Without slots, the check's amount or else the whole day."""
        if slots is None:
            counts: Array = self._days.devices[check.amount or "intervals"].to_numpy()[device_rows]
        else:
            counts = slot_matrix(self._days.table["observed_slots"].take(device_rows))[:, slots].sum(axis=1)
        return counts

    def _add_held_intervals(self, device_rows: Array, intervals: Array, is_for_some_hours: bool) -> None:
        """Holds on some hours add up, since two rules never hold the same hours. Of other holds, the largest counts."""
        already_held = self.held_intervals[device_rows]
        if is_for_some_hours:
            whole_day = self._days.devices.intervals.to_numpy()[device_rows]
            self.held_intervals[device_rows] = np.minimum(already_held + intervals, whole_day)
        else:
            self.held_intervals[device_rows] = np.maximum(already_held, intervals)

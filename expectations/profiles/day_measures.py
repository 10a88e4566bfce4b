"""The measures of some days, in the tables that Great Expectations judges, and the way back from a row to its rule."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from quarterhour.expectations.checks.declaration import Bound, ProfileTable
from quarterhour.expectations.history.evaluate import Measurement
from quarterhour.expectations.measures import measure_table, with_every_measure
from quarterhour.expectations.profiles.days import DayProfiles
from quarterhour.expectations.rules.rule import Anomaly
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.program.gate import Thresholds
from quarterhour.schemas.vocabulary import CheckName

# One fault gives one finding. While a check holds a device's whole day, these measures of that day are left blank.
_SYMPTOMS = {
    CheckName.SCALE_CHANGE: ("hours_at_one_value", "nameplate_ratio", "out_of_range_intervals", "max_kw"),
    CheckName.CLOCK_SHIFT: ("conflicting_intervals", "harmless_repeated_intervals"),
    CheckName.FROZEN_FEED: ("hours_at_one_value",),
}


class DayMeasures:
    def __init__(self, days: DayProfiles, measurements: Sequence[Measurement], thresholds: Thresholds) -> None:
        self._days, self.enrolled = days, days.enrolled()
        self._profiles = {
            ProfileTable.DEVICE_DAYS: days.devices,
            ProfileTable.MANUFACTURER_DAYS: days.manufacturers,
            ProfileTable.ENROLLED_DAYS: self.enrolled,
        }
        self._by_rules: dict[ProfileTable, dict[str, Array]] = defaultdict(dict)
        self._anomalies: dict[Bound, dict[int, Anomaly]] = defaultdict(dict)  # by row of `manufacturer_days`
        for measurement in measurements:
            self._add(measurement, thresholds)
        self.tables = {
            name: measure_table(name, rows, thresholds, self._by_rules[name]) for name, rows in self._profiles.items()
        }
        self._blank_symptoms(measurements)

    def is_from_a_rule(self, bound: Bound) -> bool:
        return bound in self._anomalies

    def anomalies(self, bound: Bound, rows: Array) -> Iterator[tuple[Anomaly, Array]]:
        """For the rows that failed a rule's bound: each anomaly, with its rows of the devices' table."""
        fleets = self._days.by_maker
        if bound.table is ProfileTable.MANUFACTURER_DAYS:
            yield from ((self._anomalies[bound][fleet], fleets.rows(fleet)) for fleet in rows.tolist())
            return
        for fleet in np.unique(fleets.of_row[rows]).tolist():
            yield self._anomalies[bound][fleet], rows[fleets.of_row[rows] == fleet]

    def for_users(self, name: ProfileTable) -> pd.DataFrame:
        """What a user's own suite sees: the profile's columns, and every measure."""
        profile = self._profiles[name].drop(columns="rating_flags", errors="ignore")
        measures = self.tables[name].drop(columns=profile.columns, errors="ignore").drop(columns="file")
        return with_every_measure(name, profile.join(measures))

    def _add(self, measurement: Measurement, thresholds: Thresholds) -> None:
        """Several rules can share a measure. The first that fails its bound gives the value."""
        anomaly, rows = measurement.anomaly, self._device_rows(measurement)
        bound, fleet = measurement.rule.bound_for(anomaly), int(self._days.by_maker.of_row[rows[0]])
        earlier = self._anomalies[bound].get(fleet)
        if earlier and bound.fails(earlier.value, thresholds).any():
            return
        self._anomalies[bound][fleet] = anomaly
        columns = self._by_rules[bound.table]
        if bound.measure not in columns:
            columns[bound.measure] = np.full(len(self._profiles[bound.table]), np.nan)
        if anomaly.devices is None:
            columns[bound.measure][fleet] = anomaly.value
        else:
            columns[bound.measure][rows] = np.where(anomaly.devices, anomaly.value, np.nan)

    def _blank_symptoms(self, measurements: Sequence[Measurement]) -> None:
        table, explained = self.tables[ProfileTable.DEVICE_DAYS], defaultdict(list)
        for measurement in (one for one in measurements if one.is_held.any()):
            for measure in _SYMPTOMS.get(measurement.rule.check, ()):
                explained[measure].append(self._device_rows(measurement)[measurement.is_held])
        for measure, some_rows in explained.items():
            values = table[measure].to_numpy(np.float64, copy=True)
            values[np.concatenate(some_rows)] = np.nan
            table[measure] = values

    def _device_rows(self, measurement: Measurement) -> Array:
        return measurement.rows + int(self._days.day_rows[measurement.day].start)

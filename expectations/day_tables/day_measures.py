"""Put the measures of some days into the tables that Great Expectations judges."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from quarterhour.expectations.checks.declaration import Bound, ProfileTable
from quarterhour.expectations.day_tables.day_profiles import DayProfiles, SilentDevices
from quarterhour.expectations.history.evaluate import Measurement
from quarterhour.expectations.measures import measure_table, with_every_measure
from quarterhour.expectations.rules.rule import Anomaly
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.program.gate import Thresholds
from quarterhour.schemas.vocabulary import CheckName

# One fault should give one finding. For example, values in the wrong unit are also out of range. So while one of these
# checks holds a device's data, the measures that would only show its symptoms are left blank for that device and day.
_SYMPTOMS_OF_CHECK = {
    CheckName.SCALE_CHANGE: ("hours_at_one_value", "nameplate_ratio", "out_of_range_intervals", "max_kw"),
    CheckName.CLOCK_SHIFT: ("conflicting_intervals", "harmless_repeated_intervals"),
    CheckName.FROZEN_FEED: ("hours_at_one_value",),
}


class DayMeasures:
    """The tables of measures, and the way back from a row that fails to the anomaly that a rule found there.

    Attributes:
        tables: `device_days`, `manufacturer_days` and `enrolled_days`, each as a `measure_table`.
        silent_devices: an entry for each row of `enrolled_days`.
    """

    def __init__(self, days: DayProfiles, measurements: Sequence[Measurement], thresholds: Thresholds) -> None:
        self._days = days
        self.silent_devices = days.find_silent_devices()
        self._profiles = {
            ProfileTable.DEVICE_DAYS: days.devices,
            ProfileTable.MANUFACTURER_DAYS: days.fleets,
            ProfileTable.ENROLLED_DAYS: _enrolled_days(self.silent_devices),
        }
        self._columns_from_rules: dict[ProfileTable, dict[str, Array]] = defaultdict(dict)
        self._anomalies: dict[Bound, dict[int, Anomaly]] = defaultdict(dict)  # by row of `manufacturer_days`
        for measurement in measurements:
            self._add(measurement, thresholds)
        self.tables = {
            name: measure_table(name, rows, thresholds, self._columns_from_rules[name])
            for name, rows in self._profiles.items()
        }
        self._blank_symptoms(measurements)

    def is_measured_by_rule(self, bound: Bound) -> bool:
        """True if a rule in `rules/` gave the bound's measure, and False if it was computed from the profile."""
        return bound in self._anomalies

    def anomalies_behind(self, bound: Bound, failing_rows: Array) -> Iterator[tuple[Anomaly, Array]]:
        """Each anomaly that made rows fail a rule's bound, with the rows of `device_days` that it is about."""
        groups = self._days.by_fleet
        if bound.table is ProfileTable.MANUFACTURER_DAYS:
            for fleet in failing_rows.tolist():
                yield self._anomalies[bound][fleet], groups.rows_of(fleet)
        else:
            fleet_of_row = groups.group_of_row[failing_rows]
            for fleet in np.unique(fleet_of_row).tolist():
                yield self._anomalies[bound][fleet], failing_rows[fleet_of_row == fleet]

    def table_for_users(self, name: ProfileTable) -> pd.DataFrame:
        """The table that a user's own suite judges: the profile's columns, and every measure.

        `day` is a timestamp at midnight, since that is the only kind of date that pandas can read back from the CSV
        files of an exported project.
        """
        profile = self._profiles[name].drop(columns="rating_flags", errors="ignore")
        measures = self.tables[name].drop(columns=profile.columns, errors="ignore").drop(columns="file")
        return with_every_measure(name, profile.join(measures).assign(day=pd.to_datetime(profile.day)))

    def _add(self, measurement: Measurement, thresholds: Thresholds) -> None:
        """Write a rule's value into its measure's column.

        Several rules can share a measure. The first rule whose value fails the bound keeps the cell.
        """
        anomaly, device_rows = measurement.anomaly, self._device_rows(measurement)
        bound = measurement.rule.bound_for(anomaly)
        fleet = int(self._days.by_fleet.group_of_row[device_rows[0]])
        earlier_anomaly = self._anomalies[bound].get(fleet)
        if earlier_anomaly and bound.fails(earlier_anomaly.value, thresholds).any():
            return
        self._anomalies[bound][fleet] = anomaly
        columns = self._columns_from_rules[bound.table]
        if bound.measure not in columns:
            columns[bound.measure] = np.full(len(self._profiles[bound.table]), np.nan)
        if anomaly.devices is None:
            columns[bound.measure][fleet] = anomaly.value
        else:
            columns[bound.measure][device_rows] = np.where(anomaly.devices, anomaly.value, np.nan)

    def _blank_symptoms(self, measurements: Sequence[Measurement]) -> None:
        """Leave blank the measures that a held fault already explains. See `_SYMPTOMS_OF_CHECK`."""
        explained_rows: dict[str, list[Array]] = defaultdict(list)  # by measure
        for measurement in measurements:
            if measurement.is_held.any():
                for measure in _SYMPTOMS_OF_CHECK.get(measurement.rule.check, ()):
                    explained_rows[measure].append(self._device_rows(measurement)[measurement.is_held])
        table = self.tables[ProfileTable.DEVICE_DAYS]
        for measure, rows in explained_rows.items():
            values = table[measure].to_numpy(np.float64, copy=True)
            values[np.concatenate(rows)] = np.nan
            table[measure] = values

    def _device_rows(self, measurement: Measurement) -> Array:
        """The rows of the measured fleet's devices in `device_days`, which has all of the days end to end."""
        return measurement.rows + int(self._days.rows_of_day[measurement.day].start)


def _enrolled_days(silent_devices: Sequence[SilentDevices]) -> pd.DataFrame:
    rows = [(silent.day, silent.manufacturer, len(silent.device_ids), silent.has_data) for silent in silent_devices]
    return pd.DataFrame(rows, columns=["day", "manufacturer", "silent_devices", "has_data"])

"""The profile tables of some days, built from the profiles of their devices."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.conversion.ratings import Roster
from quarterhour.expectations.history.context import DaySummary
from quarterhour.expectations.history.fleet import FleetKey
from quarterhour.expectations.profiles.devices import HOURLY, SLOT_SETS, slot_matrix
from quarterhour.schemas.arrays import Array, as_one_array, concat_tables, distinct_rows, positions_in, to_numpy
from quarterhour.schemas.clock import MOST_SLOTS
from quarterhour.schemas.enrollment import enrolled_on
from quarterhour.schemas.vocabulary import DeviceType

_SUMMED = (
    "intervals",
    "running_intervals",
    "kwh",
    "partial_intervals",
    "coarse_intervals",
    "uncertain_time_intervals",
    "no_ambient_intervals",
)
_KEPT_SLOT_SETS = ["observed_slots", "beyond_slots"]
# The rules read these columns from each day's own profile, so they are not copied into the table of all days.
_ONLY_FOR_RULES = [*HOURLY, "fingerprint", *(name for name in SLOT_SETS if name not in _KEPT_SLOT_SETS)]


class Groups:
    """The distinct combinations of some columns of a table, and the rows of each."""

    def __init__(self, table: pa.Table, names: tuple[str, ...]) -> None:
        keys, self.of_row = distinct_rows(table, names)
        self.keys: pd.DataFrame = keys.to_pandas()
        self._order = np.argsort(self.of_row, kind="stable")
        self._starts = np.searchsorted(self.of_row[self._order], np.arange(keys.num_rows + 1))

    def rows(self, group: int) -> Array:
        return self._order[self._starts[group] : self._starts[group + 1]]

    def reduce(self, operation: np.ufunc, values: object) -> Array:
        ordered = np.asarray(values)[self._order]
        return operation.reduceat(ordered, self._starts[:-1], dtype=np.int64 if ordered.dtype == bool else None)


class DayProfiles:
    def __init__(self, profiles: Mapping[date, pa.Table], roster: Roster) -> None:
        self._roster = roster
        self.day_rows: dict[date, slice] = {}
        self._silent: dict[date, pa.Table] = {}
        self.table = concat_tables([self._with_enrollment(day, profile) for day, profile in profiles.items()])
        self.ids = as_one_array(self.table["device_id"])
        self.devices: pd.DataFrame = self.table.drop_columns(_KEPT_SLOT_SETS).to_pandas(
            date_as_object=False, use_threads=False, split_blocks=True
        )
        self.by_source = Groups(self.table, ("day", "source", "manufacturer", "device_type"))
        self.by_maker = Groups(self.table, ("day", "manufacturer", "device_type"))
        self.manufacturers = self._manufacturers()
        self._fleet_rows = list(self.manufacturers.itertuples())

    def _with_enrollment(self, day: date, profile: pa.Table) -> pa.Table:
        first = max((rows.stop for rows in self.day_rows.values()), default=0)
        self.day_rows[day] = slice(first, first + profile.num_rows)
        enrollment = self._roster.on(day)
        place = positions_in(profile["device_id"], enrollment["device_id"])
        is_enrolled = np.append(enrolled_on(enrollment, day), False)  # -1, not listed, finds the last
        is_silent = is_enrolled[:-1] & (np.bincount(place[place >= 0], minlength=enrollment.num_rows) == 0)
        self._silent[day] = enrollment.select(["manufacturer", "device_id"]).filter(is_silent)
        return (
            profile.drop_columns(_ONLY_FOR_RULES)
            .append_column("day", pa.repeat(day, profile.num_rows))
            .append_column("enrolled", [is_enrolled[place]])
        )

    def _manufacturers(self) -> pd.DataFrame:
        devices, groups = self.devices, self.by_maker
        beyond = slot_matrix(self.table["beyond_slots"])
        for_an_hour = (beyond[:, :-3] & beyond[:, 1:-2] & beyond[:, 2:-1] & beyond[:, 3:]).any(axis=1)
        makers = groups.keys.assign(
            devices=np.bincount(groups.of_row),
            enrolled_devices=groups.reduce(np.add, devices.enrolled),
            running_devices=groups.reduce(np.add, devices.running_intervals > 0),
            rooms_beyond_setpoint=groups.reduce(np.add, for_an_hour),
            max_outdoor_f=groups.reduce(np.fmax, devices.max_outdoor_f),
            **{name: groups.reduce(np.add, devices[name]) for name in _SUMMED},
        )
        # One manufacturer's thermometer speaks for all, and the other manufacturers' devices are its peers.
        makers["max_outdoor_f"] = makers.groupby("day").max_outdoor_f.transform("max")
        of_type = makers.groupby(["day", "device_type"])[["running_devices", "devices"]].transform("sum")
        makers["peer_running_share"] = (of_type.running_devices - makers.running_devices) / (
            of_type.devices - makers.devices
        )
        return makers

    def summaries(self, day: date) -> dict[FleetKey, DaySummary]:
        return {
            FleetKey(row.manufacturer, DeviceType(row.device_type)): DaySummary(
                row.rooms_beyond_setpoint, row.max_outdoor_f, row.peer_running_share, row.no_ambient_intervals
            )
            for row in self._fleet_rows
            if row.day == day
        }

    def enrolled(self) -> pd.DataFrame:
        """A row for each day and manufacturer that has silent devices, with their ids."""
        reporting = set(zip(self.manufacturers.day, self.manufacturers.manufacturer, strict=True))
        rows = []
        for day, silent in self._silent.items():
            for maker in pc.unique(silent["manufacturer"]).drop_null().to_pylist():
                ids = as_one_array(silent.filter(pc.equal(silent["manufacturer"], maker))["device_id"])
                rows.append((day, maker, len(ids), (day, maker) in reporting, lambda ids=ids: ids))
        frame = pd.DataFrame(rows, columns=["day", "manufacturer", "silent_devices", "has_data", "device_ids"])
        return frame.astype({"has_data": bool})

    def summary(self, held: Array) -> pa.Table:
        """The manufacturers' rows as the store keeps them, given how many intervals each device has held."""
        groups, devices = self.by_maker, self.devices
        is_usable = held < to_numpy(self.table["intervals"])
        observed = slot_matrix(self.table["observed_slots"])
        per_slot = np.array([observed[groups.rows(group)].sum(axis=0) for group in range(len(groups.keys))])
        rows = self.manufacturers.assign(
            held_intervals=groups.reduce(np.add, held),
            usable_enrolled=groups.reduce(
                np.add, is_usable & devices.enrolled & ~devices.duplicated(["day", "device_id"])
            ),
            usable_devices=groups.reduce(np.add, is_usable),
        )
        table = pa.Table.from_pandas(rows, preserve_index=False, nthreads=1).replace_schema_metadata()
        return table.append_column(
            "devices_by_slot", pa.FixedSizeListArray.from_arrays(per_slot.reshape(-1), MOST_SLOTS)
        )

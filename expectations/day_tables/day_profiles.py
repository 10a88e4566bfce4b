"""Put the device profiles of some days into one table, and sum them up for each fleet and day."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.conversion.devices.roster import Roster
from quarterhour.expectations.day_tables.groups import Groups
from quarterhour.expectations.history.context import DaySummary
from quarterhour.expectations.history.fleet import FleetKey
from quarterhour.expectations.profiles.devices import HOURLY_COLUMNS, SLOT_SET_COLUMNS, slot_matrix
from quarterhour.schemas.arrays import Array, ArrowArray, as_one_array, concat_tables, positions_in, to_numpy
from quarterhour.schemas.clock import MOST_SLOTS
from quarterhour.schemas.enrollment import enrolled_on
from quarterhour.schemas.vocabulary import DeviceType

_COLUMNS_SUMMED_BY_FLEET = (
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
_COLUMNS_ONLY_FOR_RULES = [
    *HOURLY_COLUMNS,
    "fingerprint",
    *(name for name in SLOT_SET_COLUMNS if name not in _KEPT_SLOT_SETS),
]


@dataclass(frozen=True)
class SilentDevices:
    """One manufacturer's enrolled devices that sent nothing on one day. This is a row of `enrolled_days`."""

    day: date
    manufacturer: str
    device_ids: ArrowArray
    has_data: bool  # other devices of the manufacturer did send data on that day


class DayProfiles:
    """The profiles of some days, for devices and for fleets. A fleet is one manufacturer's devices of one type.

    Attributes:
        table: a row for each day, source and device. It has the profile's columns, `day` and `enrolled`.
        devices: the same rows as a DataFrame, without the columns of packed bits. This is `device_days`.
        fleets: a row for each group of `by_fleet`. This is `manufacturer_days`.
        rows_of_day: where each day lies in `table` and in `devices`.
    """

    def __init__(self, profiles: Mapping[date, pa.Table], roster: Roster) -> None:
        self._roster = roster
        self._silent_by_day: dict[date, pa.Table] = {}
        self.rows_of_day: dict[date, slice] = {}
        first_row = 0
        for day, profile in profiles.items():
            self.rows_of_day[day] = slice(first_row, first_row + profile.num_rows)
            first_row += profile.num_rows
        self.table = concat_tables([self._match_enrollment(day, profile) for day, profile in profiles.items()])
        self.device_ids = as_one_array(self.table["device_id"])
        self.devices: pd.DataFrame = self.table.drop_columns(_KEPT_SLOT_SETS).to_pandas(
            date_as_object=False, use_threads=False, split_blocks=True
        )
        self.by_source_and_fleet = Groups(self.table, ("day", "source", "manufacturer", "device_type"))
        self.by_fleet = Groups(self.table, ("day", "manufacturer", "device_type"))
        self.fleets = self._sum_by_fleet()
        self._fleet_records = self.fleets.to_dict("records")

    def _match_enrollment(self, day: date, profile: pa.Table) -> pa.Table:
        """Add the columns `day` and `enrolled` to a day's profile, and note the enrolled devices that it lacks."""
        enrollment = self._roster.enrollment_on(day)
        is_enrolled = enrolled_on(enrollment, day)
        enrollment_row = positions_in(profile["device_id"], enrollment["device_id"])  # -1 if a device is not listed
        has_reported = np.bincount(enrollment_row[enrollment_row >= 0], minlength=enrollment.num_rows) > 0
        self._silent_by_day[day] = enrollment.select(["manufacturer", "device_id"]).filter(is_enrolled & ~has_reported)
        is_device_enrolled = np.append(is_enrolled, False)[enrollment_row]  # the row -1 finds the appended False
        return (
            profile.drop_columns(_COLUMNS_ONLY_FOR_RULES)
            .append_column("day", pa.repeat(day, profile.num_rows))
            .append_column("enrolled", [is_device_enrolled])
        )

    def _sum_by_fleet(self) -> pd.DataFrame:
        devices, groups = self.devices, self.by_fleet
        is_beyond = slot_matrix(self.table["beyond_slots"])  # the room is beyond its setpoint
        begins_hour_beyond = is_beyond[:, :-3] & is_beyond[:, 1:-2] & is_beyond[:, 2:-1] & is_beyond[:, 3:]
        fleets = groups.keys.assign(
            devices=np.bincount(groups.group_of_row),
            enrolled_devices=groups.sum(devices.enrolled),
            running_devices=groups.sum(devices.running_intervals > 0),
            rooms_beyond_setpoint=groups.sum(begins_hour_beyond.any(axis=1)),
            max_outdoor_f=groups.max(devices.max_outdoor_f),
            **{name: groups.sum(devices[name]) for name in _COLUMNS_SUMMED_BY_FLEET},
        )
        # All fleets share the weather, so each gets the highest temperature that any of them measured on the day.
        fleets["max_outdoor_f"] = fleets.groupby("day").max_outdoor_f.transform("max")
        # A fleet's peers are the other manufacturers' devices of the same type.
        with_peers = fleets.groupby(["day", "device_type"])[["running_devices", "devices"]].transform("sum")
        running_peers = with_peers.running_devices - fleets.running_devices
        fleets["peer_running_share"] = running_peers / (with_peers.devices - fleets.devices)
        return fleets

    def fleet_summaries(self, day: date) -> dict[FleetKey, DaySummary]:
        """What the rules need to know from each fleet's row for one day."""
        return {
            FleetKey(row["manufacturer"], DeviceType(row["device_type"])): DaySummary(
                rooms_beyond_setpoint=row["rooms_beyond_setpoint"],
                max_outdoor_f=row["max_outdoor_f"],
                peer_running_share=row["peer_running_share"],
                no_ambient_intervals=row["no_ambient_intervals"],
            )
            for row in self._fleet_records
            if row["day"] == day
        }

    def find_silent_devices(self) -> list[SilentDevices]:
        """An entry for each day and manufacturer that has enrolled devices without data."""
        days_with_data = set(zip(self.fleets.day, self.fleets.manufacturer, strict=True))
        found = []
        for day, silent in self._silent_by_day.items():
            for manufacturer in pc.unique(silent["manufacturer"]).drop_null().to_pylist():
                ids = as_one_array(silent.filter(pc.equal(silent["manufacturer"], manufacturer))["device_id"])
                found.append(SilentDevices(day, manufacturer, ids, has_data=(day, manufacturer) in days_with_data))
        return found

    def stored_summary(self, held_intervals: Array) -> pa.Table:
        """The fleets' rows as the store keeps them. `held_intervals` has a count for each row of `devices`."""
        groups, devices = self.by_fleet, self.devices
        has_published_data = held_intervals < to_numpy(self.table["intervals"])
        is_first_row_of_device = ~devices.duplicated(["day", "device_id"])  # two sources can send the same device
        rows = self.fleets.assign(
            held_intervals=groups.sum(held_intervals),
            usable_enrolled=groups.sum(has_published_data & devices.enrolled & is_first_row_of_device),
            usable_devices=groups.sum(has_published_data),
        )
        is_observed = slot_matrix(self.table["observed_slots"])
        counts = np.array([is_observed[groups.rows_of(fleet)].sum(axis=0) for fleet in range(len(groups))])
        devices_by_slot = pa.FixedSizeListArray.from_arrays(pa.array(counts.reshape(-1)), MOST_SLOTS)
        table = pa.Table.from_pandas(rows, preserve_index=False, nthreads=1).replace_schema_metadata()
        return table.append_column("devices_by_slot", devices_by_slot)


def devices_by_slot_of(stored_summary: pa.Table) -> Array:
    """How many devices reported, as (row of the summary, quarter hour of the day)."""
    return to_numpy(pc.list_flatten(stored_summary["devices_by_slot"])).reshape(-1, MOST_SLOTS)

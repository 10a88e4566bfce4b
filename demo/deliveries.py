"""What each simulated manufacturer delivers, with the faults that Connecticut's X1932 study met.

The comments in `templates/program.toml` list each manufacturer's faults. Every table of rows here is indexed by the
step at which each row begins, so `IS_EVENT_DAY[rows.index]` tells which rows fall on an event day.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from quarterhour.demo.devices import (
    BATTERY_MANUFACTURER,
    METER_MANUFACTURER,
    METERED_MANUFACTURERS,
    THERMOSTATS,
    Cohort,
    SimulatedSummer,
)
from quarterhour.demo.timeline import (
    DAY_OF_STEP,
    EVENT_DAYS,
    HOUR_OF_STEP,
    IS_EVENT_DAY,
    SECONDS_PER_STEP,
    START_OF_STEP,
    STEP_COUNT,
    STEP_MS,
    STEPS_PER_QUARTER,
    ZONE,
    date_of_step,
    index_of_day,
    is_between_hours,
    mean_by_quarter_hour,
)
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import SLOTS_PER_HOUR, to_wall

MINUTES_PER_QUARTER = 15
DAYS_PER_WEEK = 7

# The planted faults. Hours are local, from a start to an exclusive end. OEM C's days are counted from the first, as 0.
OEM_A_REPORTED_HOURS = (14, 21)
OEM_C_REPLAYED_DAY = 14  # repeats the values of a week earlier
OEM_C_FROZEN_DAY, OEM_C_FROZEN_HOURS = 22, (13, 19)
OEM_C_FRACTION_DAYS = (27, 28)  # have the share of each quarter hour, in the column for minutes
OEM_C_FIRST_UTC_DAY = 39  # from here on the times are in UTC, and nothing says so
OEM_H_SILENT_UNITS = 4  # legacy units, which are enrolled and never report
OUTAGE_DAY, OUTAGE_HOURS = EVENT_DAYS[2], (15, 20)  # every third thermostat of the metered manufacturers is offline

# The time at which each step begins, and at which the last step ends: "2021-07-06T04:00:00Z", and "2021-07-06 00:00".
_STEP_EDGES = np.append(START_OF_STEP, START_OF_STEP[-1] + STEP_MS)
_UTC_TIMES = np.char.add(np.datetime_as_string(_STEP_EDGES.astype("datetime64[ms]"), "s"), "Z")
_LOCAL_TIMES = np.char.replace(
    np.datetime_as_string(to_wall(_STEP_EDGES, ZONE).astype("datetime64[ms]"), "m"), "T", " "
)


def delivered_files(summer: SimulatedSummer) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each file's path under `inbox/`, and its rows."""
    for manufacturer in THERMOSTATS:
        rows = runtime_rows(summer, manufacturer)
        if manufacturer == "OEM D":
            for device_id, device_rows in rows.groupby("device_id"):
                yield f"oem-d/{device_id}.csv", device_rows
        else:
            yield from _split_into_files(rows, manufacturer, 1 if manufacturer == "OEM B" else DAYS_PER_WEEK)

    for manufacturer in ("OEM H", "OEM M"):
        yield from _split_into_files(state_change_rows(summer.window_acs, manufacturer), manufacturer, DAYS_PER_WEEK)
    yield "oem-i/season.csv", _in_oem_i_words(state_change_rows(summer.window_acs, "OEM I"))

    rows = _energy_rows(summer.water_heaters, "OEM K")
    yield from _split_into_files(rows[IS_EVENT_DAY[rows.index]], "OEM K", days_per_file=1)
    rows = _energy_rows(summer.water_heaters, "OEM L")
    has_run, is_midnight = rows.kwh > 0, HOUR_OF_STEP[rows.index] == 0
    yield "oem-l/season.csv", rows[has_run | is_midnight]
    yield "oem-n/season.csv", _energy_rows(summer.batteries, BATTERY_MANUFACTURER)
    yield "meters/season.csv", _energy_rows(summer.meters, METER_MANUFACTURER)


def runtime_rows(summer: SimulatedSummer, manufacturer: str) -> pd.DataFrame:
    """All that a manufacturer of thermostats reports in the summer, with its faults."""
    thermostats = summer.thermostats
    positions = thermostats.positions_of(manufacturer)
    if manufacturer == "OEM D":
        rows = _five_minute_runtime_rows(thermostats, positions)
    else:
        rows = _quarter_hour_runtime_rows(thermostats, positions, summer.outdoor_f)
    rows["mode"] = "cool"

    if manufacturer in ("OEM E", "OEM G"):
        return rows.assign(cool_minutes=0)
    if manufacturer == "OEM A":
        is_reported = IS_EVENT_DAY & is_between_hours(*OEM_A_REPORTED_HOURS)
        return rows.loc[is_reported[rows.index]]
    if manufacturer == "OEM C":
        return _with_plausible_faults(_with_anonymous_ids(rows))
    if manufacturer in METERED_MANUFACTURERS:
        is_outage = (index_of_day(OUTAGE_DAY) == DAY_OF_STEP) & is_between_hours(*OUTAGE_HOURS)
        offline_ids = thermostats.devices.device_id[positions[::3]]
        return rows.loc[~(is_outage[rows.index] & rows.device_id.isin(offline_ids))]
    return rows


def state_change_rows(window_acs: Cohort, manufacturer: str) -> pd.DataFrame:
    """All that a manufacturer of window ACs reports: a row at each change of a unit's state, and one at the end."""
    rooms = window_acs.rooms
    assert rooms
    positions = window_acs.positions_of(manufacturer)
    if manufacturer == "OEM H":
        positions = positions[:-OEM_H_SILENT_UNITS]
    state = {"power": np.where(rooms.is_on[positions], "on", "off"), "target_temp_f": rooms.setpoint_f[positions]}
    if manufacturer == "OEM H":
        state["ambient_temp_f"] = rooms.indoor_f[positions].astype(int)
    if manufacturer == "OEM M":
        state["action"] = np.where(rooms.running_share[positions] > 0, "cooling", "idle")
    times = _UTC_TIMES if manufacturer == "OEM M" else _LOCAL_TIMES

    every_step = _to_rows(window_acs, positions, times, steps_per_row=1, **state)
    device_and_state = every_step[["device_id", *state]]
    has_changed = (device_and_state != device_and_state.shift()).any(axis=1)
    closing_rows = every_step[every_step.index == STEP_COUNT - 1].assign(timestamp=times[-1])
    rows = pd.concat([every_step[has_changed], closing_rows])
    if manufacturer == "OEM H":
        rows = _with_repeated_presses(rows)
    return rows.sort_values("timestamp", kind="stable")


def _energy_rows(cohort: Cohort, manufacturer: str) -> pd.DataFrame:
    positions = cohort.positions_of(manufacturer)
    kwh = mean_by_quarter_hour(cohort.kw[positions]) / SLOTS_PER_HOUR
    return _to_rows(cohort, positions, _UTC_TIMES, STEPS_PER_QUARTER, kwh=kwh.round(7))


def _quarter_hour_runtime_rows(thermostats: Cohort, positions: Array, outdoor_f: Array) -> pd.DataFrame:
    """Rows in local time, minutes and Fahrenheit."""
    rooms = thermostats.rooms
    assert rooms
    return _to_rows(
        thermostats,
        positions,
        _LOCAL_TIMES,
        STEPS_PER_QUARTER,
        cool_minutes=(MINUTES_PER_QUARTER * mean_by_quarter_hour(rooms.running_share[positions])).round(6),
        indoor_temp_f=mean_by_quarter_hour(rooms.indoor_f[positions]).round(1),
        cool_setpoint_f=mean_by_quarter_hour(rooms.setpoint_f[positions]).round(1),
        outdoor_temp_f=mean_by_quarter_hour(outdoor_f).round(1),
    )


def _five_minute_runtime_rows(thermostats: Cohort, positions: Array) -> pd.DataFrame:
    """Rows in UTC, seconds and Celsius."""
    rooms = thermostats.rooms
    assert rooms
    return _to_rows(
        thermostats,
        positions,
        _UTC_TIMES,
        steps_per_row=1,
        cool_seconds=np.round(rooms.running_share[positions] * SECONDS_PER_STEP).astype(int),
        indoor_temp_c=_to_celsius(rooms.indoor_f[positions]),
        cool_setpoint_c=_to_celsius(rooms.setpoint_f[positions]),
    )


def _to_celsius(fahrenheit: Array) -> Array:
    celsius: Array = np.round((fahrenheit - 32) / 1.8, 1)
    return celsius


def _with_anonymous_ids(rows: pd.DataFrame) -> pd.DataFrame:
    """Replace each device id with a hash of it, which matches nothing in the enrollment."""
    hashes = {device_id: f"anon-{zlib.crc32(device_id.encode()):08x}" for device_id in rows.device_id.unique()}
    return rows.assign(device_id=rows.device_id.map(hashes))


def _with_plausible_faults(rows: pd.DataFrame) -> pd.DataFrame:
    """Plant the faults in which each row looks right: a replayed day, a frozen afternoon, wrong units, and UTC."""
    day = DAY_OF_STEP[rows.index]
    minutes = rows.cool_minutes.to_numpy().copy()
    minutes[day == OEM_C_REPLAYED_DAY] = minutes[day == OEM_C_REPLAYED_DAY - DAYS_PER_WEEK]
    is_frozen = (day == OEM_C_FROZEN_DAY) & is_between_hours(*OEM_C_FROZEN_HOURS)[rows.index]
    minutes = pd.Series(minutes).mask(is_frozen).ffill().to_numpy(copy=True)  # each device's rows are in order
    minutes[np.isin(day, OEM_C_FRACTION_DAYS)] /= MINUTES_PER_QUARTER
    utc_to_the_minute = _UTC_TIMES[rows.index].astype("U16")
    utc_that_looks_local = np.char.replace(utc_to_the_minute, "T", " ")
    timestamps = np.where(day >= OEM_C_FIRST_UTC_DAY, utc_that_looks_local, rows.timestamp)
    rows = rows.assign(cool_minutes=minutes.round(6), timestamp=timestamps)
    is_within_summer = rows.timestamp < str(_LOCAL_TIMES[-1])  # the last evening's UTC times would begin another day
    return rows[is_within_summer]


def _with_repeated_presses(rows: pd.DataFrame) -> pd.DataFrame:
    """Whoever switches a unit on also steps its target down twice, so three rows have the same minute."""
    switched_on = rows[(rows.power == "on") & (rows.power.shift() == "off")]
    presses = [switched_on.assign(target_temp_f=switched_on.target_temp_f + degrees) for degrees in (2, 1)]
    return pd.concat([*presses, rows])


def _in_oem_i_words(rows: pd.DataFrame) -> pd.DataFrame:
    """OEM I has its own names for the columns and the values, which the program file translates."""
    headings = {"device_id": "Serial", "timestamp": "Logged", "power": "Pwr", "target_temp_f": "Set Point"}
    return rows.replace({"power": {"on": "PWR_1", "off": "PWR_0"}}).rename(columns=headings)


def _to_rows(cohort: Cohort, positions: Array, times: Array, steps_per_row: int, **columns: Array) -> pd.DataFrame:
    """Lay out arrays of (device, time) as a table, with all of one device's rows before the next device's.

    `positions` are those of the devices in the cohort, and `times` has the text of each step's time. An array that has
    only the axis of time is the same for every device.
    """
    steps = np.arange(0, STEP_COUNT, steps_per_row)
    keys = {
        "device_id": np.repeat(cohort.devices.device_id[positions].to_numpy(), len(steps)),
        "timestamp": np.tile(times[steps], len(positions)),
    }
    values = {name: np.broadcast_to(column, (len(positions), len(steps))).ravel() for name, column in columns.items()}
    return pd.DataFrame(keys | values, index=np.tile(steps, len(positions)))


def _split_into_files(rows: pd.DataFrame, manufacturer: str, days_per_file: int) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each file is named for the day of its first row, such as "oem-b/2021-07-06.csv"."""
    for _, file_rows in rows.groupby(DAY_OF_STEP[rows.index] // days_per_file):
        yield f"{source_name(manufacturer)}/{date_of_step(int(file_rows.index.min()))}.csv", file_rows


def source_name(manufacturer: str) -> str:
    """The name of a manufacturer's source in the program file, such as "oem-b" for "OEM B"."""
    return manufacturer.lower().replace(" ", "-")

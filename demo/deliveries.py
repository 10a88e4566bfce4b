"""What each simulated manufacturer delivers, with the faults that Connecticut's X1932 study met."""

from __future__ import annotations

import zlib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from quarterhour.demo.fleet import METERED, Cohort, World
from quarterhour.demo.simulation import (
    DAY_OF_STEP,
    EVENT_DAYS,
    FIRST_DAY,
    HOUR_OF_STEP,
    IS_EVENT_DAY,
    STEP,
    TIMES,
    ZONE,
    day_at,
    quarters,
)
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import to_wall

OUTAGE_DAY = EVENT_DAYS[2]
REPLAYED_DAY, FROZEN_DAY, FRACTION_DAYS, UTC_FROM_DAY = 14, 22, (27, 28), 39  # of OEM C, counted from the first
FROZEN_HOURS = range(13, 19)
LEGACY_UNITS = 4  # of OEM H, which never report

_EDGES = np.append(TIMES, TIMES[-1] + STEP)
_UTC = np.char.add(np.datetime_as_string(_EDGES.astype("datetime64[ms]"), "s"), "Z")
_LOCAL = np.char.replace(np.datetime_as_string(to_wall(_EDGES, ZONE).astype("datetime64[ms]"), "m"), "T", " ")


def deliveries(world: World) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each file's path under `inbox/`, and its rows."""
    for maker in world.thermostats.devices.manufacturer.unique():
        rows = runtime_rows(world, maker)
        if maker == "OEM D":
            yield from ((f"oem-d/{device}.csv", some) for device, some in rows.groupby("device_id"))
        else:
            yield from _by_day(rows, maker, 1 if maker == "OEM B" else 7)
    yield from _by_day(state_rows(world.window_acs, "OEM H"), "OEM H", 7)
    yield from _by_day(state_rows(world.window_acs, "OEM M"), "OEM M", 7)
    theirs = {"device_id": "Serial", "timestamp": "Logged", "power": "Pwr", "target_temp_f": "Set Point"}
    rows = state_rows(world.window_acs, "OEM I").replace({"power": {"on": "PWR_1", "off": "PWR_0"}})
    yield "oem-i/season.csv", rows.rename(columns=theirs)

    rows = energy_rows(world.water_heaters, "OEM K")
    yield from _by_day(rows[IS_EVENT_DAY[rows.index]], "OEM K", 1)
    rows = energy_rows(world.water_heaters, "OEM L")
    yield (
        "oem-l/season.csv",
        rows[(rows.kwh > 0) | (HOUR_OF_STEP[rows.index] == 0)],
    )  # only the intervals in which it ran
    yield "oem-n/season.csv", energy_rows(world.batteries, "OEM N")
    yield "meters/season.csv", energy_rows(world.meters, world.meters.devices.manufacturer[0])


def runtime_rows(world: World, maker: str) -> pd.DataFrame:
    """Indexed by step, like the other shapes."""
    fleet, rooms = world.thermostats, world.thermostats.rooms
    assert rooms
    own = fleet.rows_of(maker)
    if maker == "OEM D":  # five-minute rows, in seconds and Celsius
        celsius = {"indoor_temp_c": rooms.indoor_f[own], "cool_setpoint_c": rooms.setpoint_f[own]}
        columns = {name: np.round((f - 32) / 1.8, 1) for name, f in celsius.items()}
        rows = _rows(fleet, own, _UTC, 1, cool_seconds=np.round(rooms.running[own] * 300).astype(int), **columns)
    else:
        fahrenheit = {
            "indoor_temp_f": rooms.indoor_f[own],
            "cool_setpoint_f": rooms.setpoint_f[own],
            "outdoor_temp_f": world.outdoor_f,
        }
        columns = {name: quarters(f).round(1) for name, f in fahrenheit.items()}
        rows = _rows(fleet, own, _LOCAL, 3, cool_minutes=(15 * quarters(rooms.running[own])).round(6), **columns)
    rows["mode"], hour = "cool", HOUR_OF_STEP[rows.index]
    if maker in ("OEM E", "OEM G"):
        rows["cool_minutes"] = 0
    elif maker == "OEM A":
        rows = rows[IS_EVENT_DAY[rows.index] & (hour >= 14) & (hour < 21)]
    elif maker == "OEM C":
        rows["device_id"] = rows.device_id.map(
            {one: f"anon-{zlib.crc32(one.encode()):08x}" for one in rows.device_id.unique()}
        )
        rows = _with_plausible_faults(rows)
    elif maker in METERED:
        is_outage = (DAY_OF_STEP[rows.index] == (OUTAGE_DAY - FIRST_DAY).days) & (hour >= 15) & (hour < 20)
        rows = rows[~(is_outage & rows.device_id.isin(fleet.devices.device_id[own[::3]]))]
    return rows


def _with_plausible_faults(rows: pd.DataFrame) -> pd.DataFrame:
    """Faults in which each row looks right: a replayed day, a frozen afternoon, fractions for minutes, and UTC."""
    day, minutes = DAY_OF_STEP[rows.index], rows.cool_minutes.to_numpy().copy()
    minutes[day == REPLAYED_DAY] = minutes[day == REPLAYED_DAY - 7]
    is_frozen = (day == FROZEN_DAY) & np.isin(np.floor(HOUR_OF_STEP[rows.index]), FROZEN_HOURS)
    minutes = pd.Series(minutes).mask(is_frozen).ffill().to_numpy(copy=True)  # each device's rows are in order
    minutes[np.isin(day, FRACTION_DAYS)] /= 15
    in_utc = np.char.replace(_UTC[rows.index].astype("U16"), "T", " ")
    rows = rows.assign(cool_minutes=minutes.round(6), timestamp=np.where(day >= UTC_FROM_DAY, in_utc, rows.timestamp))
    return rows[rows.timestamp < _LOCAL[-1]]


def state_rows(fleet: Cohort, maker: str) -> pd.DataFrame:
    """A row wherever something changes, and one at the end of the season."""
    rooms = fleet.rooms
    assert rooms
    own = fleet.rows_of(maker)[: -LEGACY_UNITS if maker == "OEM H" else None]
    state = {"power": np.where(rooms.is_on[own], "on", "off"), "target_temp_f": rooms.setpoint_f[own]}
    if maker == "OEM H":
        state["ambient_temp_f"] = rooms.indoor_f[own].astype(int)
    if maker == "OEM M":
        state["action"] = np.where(rooms.running[own] > 0, "cooling", "idle")
    rows = _rows(fleet, own, _UTC if maker == "OEM M" else _LOCAL, 1, **state)
    fields = ["device_id", *state]
    last = rows[rows.index == len(TIMES) - 1]
    rows = pd.concat(
        [
            rows[(rows[fields] != rows[fields].shift()).any(axis=1)],
            last.assign(timestamp=(_UTC if maker == "OEM M" else _LOCAL)[-1]),
        ]
    )
    if maker == "OEM H":  # someone steps the target down, and all of the presses fall in one minute
        switched_on = rows[(rows.power == "on") & (rows.power.shift() == "off")]
        rows = pd.concat([*(switched_on.assign(target_temp_f=switched_on.target_temp_f + up) for up in (2, 1)), rows])
    return rows.sort_values("timestamp", kind="stable")


def energy_rows(fleet: Cohort, maker: str) -> pd.DataFrame:
    own = fleet.rows_of(maker)
    return _rows(fleet, own, _UTC, 3, kwh=(quarters(fleet.kw[own]) / 4).round(7))


def _rows(fleet: Cohort, own: Array, times: Array, every: int, **columns: Array) -> pd.DataFrame:
    steps = np.arange(0, len(TIMES), every)
    keys = {
        "device_id": np.repeat(fleet.devices.device_id[own].to_numpy(), len(steps)),
        "timestamp": np.tile(times[steps], len(own)),
    }
    values = {name: np.broadcast_to(column, (len(own), len(steps))).ravel() for name, column in columns.items()}
    return pd.DataFrame(keys | values, index=np.tile(steps, len(own)))


def _by_day(rows: pd.DataFrame, maker: str, days: int) -> Iterator[tuple[str, pd.DataFrame]]:
    for _, some in rows.groupby(DAY_OF_STEP[rows.index] // days):
        yield f"oem-{maker[-1].lower()}/{day_at(int(some.index.min()))}.csv", some

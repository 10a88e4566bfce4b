"""The simulated devices: who made each, how it is enrolled, and what it truly draws."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator

from quarterhour.conversion.devices.ratings import RESIDENTIAL_THERMOSTAT_KW
from quarterhour.conversion.temperature import eer_from_seer, relative_draw
from quarterhour.demo import physics
from quarterhour.demo.physics import Rooms
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.enrollment import CONTROL_GROUP

SEED = 1932
THERMOSTAT_SEED, WINDOW_AC_SEED, WATER_HEATER_SEED = SEED + 1, SEED + 2, SEED + 3
DISPATCH_GROUP = "Summer"
WATTS_PER_KW = 1000

# How many devices each manufacturer has.
THERMOSTATS = {"OEM A": 10, "OEM B": 16, "OEM C": 12, "OEM D": 16, "OEM E": 10, "OEM F": 16, "OEM G": 8}
WINDOW_ACS = {"OEM H": 18, "OEM I": 10, "OEM J": 6, "OEM M": 8}
WATER_HEATERS = {"OEM K": 10, "OEM L": 12}

BATTERY_MANUFACTURER, BATTERY_RATINGS_KW = "OEM N", [5, 10]
METER_MANUFACTURER = "Utility meter"
METERED_MANUFACTURERS = ("OEM B", "OEM D", "OEM F")  # the homes of their thermostats have whole-house meters
NAMEPLATE_SEER = 15
WINDOW_AC_MODELS = pd.DataFrame(
    {"model": ["WAC-06", "WAC-08", "WAC-12"], "capacity_btuh": [6000, 8000, 12000], "ceer": [12, 12.5, 12]}
)


@dataclass(frozen=True)
class Cohort:
    """All of the simulated devices of one type. The arrays are (device, step), in the order of `devices`."""

    devices: pd.DataFrame  # their rows of the enrollment
    kw: Array
    kw_without_events: Array  # what they would have drawn, had no event been called
    rooms: Rooms | None = None  # for the devices that cool

    def positions_of(self, manufacturer: str) -> Array:
        """The positions of one manufacturer's devices, in `devices` and in the arrays."""
        return np.flatnonzero(self.devices.manufacturer == manufacturer)


@dataclass(frozen=True)
class SimulatedSummer:
    """What truly happened. `deliveries.py` has what the manufacturers say of it."""

    outdoor_f: Array
    thermostats: Cohort
    window_acs: Cohort
    water_heaters: Cohort
    meters: Cohort
    batteries: Cohort

    @property
    def cohorts(self) -> tuple[Cohort, ...]:
        return self.thermostats, self.window_acs, self.water_heaters, self.meters, self.batteries

    @property
    def devices(self) -> pd.DataFrame:
        """The devices of all of the cohorts, in order."""
        return pd.concat([cohort.devices for cohort in self.cohorts])


def simulate_summer() -> SimulatedSummer:
    """Simulate the weather and every device. The result is the same every time."""
    random = np.random.default_rng(SEED)
    outdoor_f = physics.simulate_outdoor_f(random)
    thermostats = _simulate_thermostats(random, outdoor_f)
    return SimulatedSummer(
        outdoor_f,
        thermostats,
        window_acs=_simulate_window_acs(random, outdoor_f),
        water_heaters=_simulate_water_heaters(),
        meters=_simulate_meters(random, thermostats),
        batteries=_simulate_batteries(),
    )


def _simulate_thermostats(random: Generator, outdoor_f: Array) -> Cohort:
    """Every fourth thermostat lacks an account number, and every fifth a dispatch group.

    The enrollment gives the nameplate for OEM D, no rating at all for OEM F, and the connected load for the others.
    """
    devices = _enroll(THERMOSTATS, "thermostat", first_account=1000)
    devices.loc[devices.index % 4 == 3, "account_id"] = None
    devices.loc[devices.index % 5 == 4, "dispatch_group"] = None
    has_nameplate, has_no_rating = devices.manufacturer == "OEM D", devices.manufacturer == "OEM F"
    capacity_btuh = random.choice([24_000, 30_000, 36_000], len(devices))
    connected_load_kw = random.uniform(1.6, 2.6, len(devices)).round(1)
    nameplate_kw = capacity_btuh / eer_from_seer(np.array(NAMEPLATE_SEER)) / WATTS_PER_KW
    rated_kw = np.select([has_nameplate, has_no_rating], [nameplate_kw, RESIDENTIAL_THERMOSTAT_KW], connected_load_kw)
    devices["connected_load_kw"] = np.where(has_nameplate | has_no_rating, np.nan, rated_kw)
    devices["capacity_btuh"] = np.where(has_nameplate, capacity_btuh, np.nan)
    devices["seer"] = np.where(has_nameplate, NAMEPLATE_SEER, np.nan)

    is_dispatched = devices.dispatch_group.notna().to_numpy()
    rooms = physics.simulate_central_cooling(THERMOSTAT_SEED, outdoor_f, is_dispatched)
    without_events = physics.simulate_central_cooling(THERMOSTAT_SEED, outdoor_f, np.full(len(devices), False))
    running_kw = rated_kw[:, None] * relative_draw("central_ac", outdoor_f)
    return Cohort(devices, rooms.running_share * running_kw, without_events.running_share * running_kw, rooms)


def _simulate_window_acs(random: Generator, outdoor_f: Array) -> Cohort:
    """The enrollment gives each window AC's model, whose rating is in the catalogue."""
    devices = _enroll(WINDOW_ACS, "window_ac", first_account=2000)
    models = WINDOW_AC_MODELS.iloc[random.integers(0, len(WINDOW_AC_MODELS), len(devices))]
    devices["model"] = models.model.to_numpy()
    rated_kw = (models.capacity_btuh / models.ceer / WATTS_PER_KW).to_numpy()

    rooms = physics.simulate_window_cooling(WINDOW_AC_SEED, outdoor_f, np.full(len(devices), True))
    without_events = physics.simulate_window_cooling(WINDOW_AC_SEED, outdoor_f, np.full(len(devices), False))
    running_kw = rated_kw[:, None] * relative_draw("room_ac", outdoor_f)
    return Cohort(devices, rooms.running_share * running_kw, without_events.running_share * running_kw, rooms)


def _simulate_water_heaters() -> Cohort:
    devices = _enroll(WATER_HEATERS, "hpwh", first_account=3000)
    kw = physics.simulate_water_heater_kw(WATER_HEATER_SEED, np.full(len(devices), True))
    kw_without_events = physics.simulate_water_heater_kw(WATER_HEATER_SEED, np.full(len(devices), False))
    return Cohort(devices, kw, kw_without_events)


def _simulate_meters(random: Generator, thermostats: Cohort) -> Cohort:
    """A meter measures its home's cooling and other load. The homes that are never dispatched are the control group."""
    has_meter = thermostats.devices.manufacturer.isin(METERED_MANUFACTURERS) & thermostats.devices.account_id.notna()
    homes = np.flatnonzero(has_meter)
    devices = thermostats.devices.iloc[homes][["account_id", "dispatch_group"]].reset_index(drop=True)
    devices = devices.assign(
        device_id="meter-" + devices.account_id,
        manufacturer=METER_MANUFACTURER,
        device_type="meter",
        dispatch_group=devices.dispatch_group.fillna(CONTROL_GROUP),
    )
    other_kw = physics.simulate_other_household_kw(random, len(homes))
    return Cohort(devices, thermostats.kw[homes] + other_kw, thermostats.kw_without_events[homes] + other_kw)


def _simulate_batteries() -> Cohort:
    devices = _enroll({BATTERY_MANUFACTURER: len(BATTERY_RATINGS_KW)}, "battery", first_account=4000)
    kw = physics.simulate_battery_kw(BATTERY_RATINGS_KW)
    return Cohort(devices, kw, kw_without_events=0 * kw)


def _enroll(count_by_manufacturer: Mapping[str, int], device_type: str, first_account: int) -> pd.DataFrame:
    """Make rows of the enrollment. The ids of OEM B's devices are "B-001", "B-002" and so on."""
    rows = [
        (f"{manufacturer.removeprefix('OEM ')}-{number:03}", manufacturer)
        for manufacturer, count in count_by_manufacturer.items()
        for number in range(1, count + 1)
    ]
    devices = pd.DataFrame(rows, columns=["device_id", "manufacturer"])
    accounts = [f"{first_account + offset:07}" for offset in range(len(rows))]
    return devices.assign(device_type=device_type, account_id=accounts, dispatch_group=DISPATCH_GROUP)

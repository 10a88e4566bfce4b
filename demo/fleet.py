"""The simulated devices: who made each, how it is enrolled, and what it truly draws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from quarterhour.conversion.ratings import RESIDENTIAL_THERMOSTAT_KW
from quarterhour.conversion.temperature import draw_at, eer_of
from quarterhour.demo import simulation
from quarterhour.demo.simulation import Rooms
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.enrollment import CONTROL_GROUP

SEED = 1932
GROUP = "Summer"
METER_MAKER = "Utility meter"
THERMOSTATS = {"OEM A": 10, "OEM B": 16, "OEM C": 12, "OEM D": 16, "OEM E": 10, "OEM F": 16, "OEM G": 8}
WINDOW_ACS = {"OEM H": 18, "OEM I": 10, "OEM J": 6, "OEM M": 8}
WATER_HEATERS = {"OEM K": 10, "OEM L": 12}
METERED = ("OEM B", "OEM D", "OEM F")
MODELS = pd.DataFrame(
    {"model": ["WAC-06", "WAC-08", "WAC-12"], "capacity_btuh": [6000, 8000, 12000], "ceer": [12, 12.5, 12]}
)


@dataclass(frozen=True)
class Cohort:
    """Devices of one type. `kw_without_events` is what they would have drawn had no event been called."""

    devices: pd.DataFrame
    kw: Array
    kw_without_events: Array
    rooms: Rooms | None = None

    def rows_of(self, manufacturer: str) -> Array:
        return np.flatnonzero(self.devices.manufacturer == manufacturer)


@dataclass(frozen=True)
class World:
    outdoor_f: Array
    thermostats: Cohort
    window_acs: Cohort
    water_heaters: Cohort
    meters: Cohort
    batteries: Cohort

    @property
    def fleets(self) -> tuple[Cohort, ...]:
        return self.thermostats, self.window_acs, self.water_heaters, self.meters, self.batteries


def simulate() -> World:
    random = np.random.default_rng(SEED)
    outdoor_f = simulation.weather(random)
    thermostats = _thermostats(random, outdoor_f)

    devices = _devices(WINDOW_ACS, "window_ac", 2000)
    models = MODELS.iloc[random.integers(0, len(MODELS), len(devices))]
    devices["model"], rated_kw = (
        models.model.to_numpy(),
        (models.capacity_btuh / models.ceer / 1000).to_numpy()[:, None],
    )
    rated_kw = rated_kw * draw_at("room_ac", outdoor_f)
    called, left_alone = (
        simulation.window_cooling(SEED + 2, outdoor_f, np.full(len(devices), on)) for on in (True, False)
    )
    window_acs = Cohort(devices, called.running * rated_kw, left_alone.running * rated_kw, called)

    devices = _devices(WATER_HEATERS, "hpwh", 3000)
    kw, undisturbed = (simulation.water_heating(SEED + 3, np.full(len(devices), on)) for on in (True, False))
    water_heaters = Cohort(devices, kw, undisturbed)

    homes = np.flatnonzero(thermostats.devices.manufacturer.isin(METERED) & thermostats.devices.account_id.notna())
    devices = thermostats.devices.iloc[homes][["account_id", "dispatch_group"]].reset_index(drop=True)
    devices = devices.assign(device_id="meter-" + devices.account_id, manufacturer=METER_MAKER, device_type="meter")
    devices["dispatch_group"] = devices.dispatch_group.fillna(CONTROL_GROUP)
    other = simulation.other_load(random, len(homes))
    meters = Cohort(devices, thermostats.kw[homes] + other, thermostats.kw_without_events[homes] + other)

    devices = _devices({"OEM N": 2}, "battery", 4000)
    is_charging = simulation.IS_EVENT_DAY & (simulation.HOUR_OF_STEP >= 20)
    kw = np.outer([5, 10], 0.8 * is_charging - simulation.IS_EVENT)
    return World(outdoor_f, thermostats, window_acs, water_heaters, meters, Cohort(devices, kw, 0 * kw))


def _devices(makers: dict[str, int], device_type: str, first_account: int) -> pd.DataFrame:
    rows = [(f"{maker[-1]}-{number + 1:03}", maker) for maker, count in makers.items() for number in range(count)]
    devices = pd.DataFrame(rows, columns=["device_id", "manufacturer"])
    accounts = [f"{first_account + number:07}" for number in range(len(rows))]
    return devices.assign(device_type=device_type, account_id=accounts, dispatch_group=GROUP)


def _thermostats(random: np.random.Generator, outdoor_f: Array) -> Cohort:
    """A quarter lack an account number and a fifth a dispatch group. OEM D gives nameplates, and OEM F no rating."""
    devices = _devices(THERMOSTATS, "thermostat", 1000)
    devices.loc[devices.index % 4 == 3, "account_id"] = None
    devices.loc[devices.index % 5 == 4, "dispatch_group"] = None
    has_nameplate, has_nothing = devices.manufacturer == "OEM D", devices.manufacturer == "OEM F"
    capacity = random.choice([24_000, 30_000, 36_000], len(devices))
    true_kw = np.select(
        [has_nameplate, has_nothing],
        [capacity / eer_of(np.array(15)) / 1000, RESIDENTIAL_THERMOSTAT_KW],
        random.uniform(1.6, 2.6, len(devices)).round(1),
    )
    devices["connected_load_kw"] = np.where(has_nameplate | has_nothing, np.nan, true_kw)
    devices["capacity_btuh"], devices["seer"] = (
        np.where(has_nameplate, capacity, np.nan),
        np.where(has_nameplate, 15, np.nan),
    )
    is_dispatched = devices.dispatch_group.notna().to_numpy()
    called, left_alone = (simulation.central_cooling(SEED + 1, outdoor_f, is_dispatched & on) for on in (True, False))
    draw = true_kw[:, None] * draw_at("central_ac", outdoor_f)
    return Cohort(devices, called.running * draw, left_alone.running * draw, called)

"""What each device draws when it runs, and the limits that its kW must keep to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from quarterhour.schemas.arrays import Array, distinct_values, to_list, to_numpy
from quarterhour.schemas.program.gate import Thresholds
from quarterhour.schemas.vocabulary import DeviceType

HEATING_ELEMENTS_KW = 7.0  # a water heater is rated by its heat pump, but its resistance elements may draw this much


@dataclass(frozen=True)
class DeviceLoads:
    """Arrays of kW with an entry for each device of a source. A load that is NaN is not counted."""

    rated_kw: Array  # while cooling
    heat_kw: Array  # during a thermostat's heating minutes
    aux_kw: Array  # during a thermostat's minutes of auxiliary heat
    state_heat_kw: Array  # while a state change says that the unit heats
    least_kw: Array  # a kW outside these two limits is `out_of_range`
    most_kw: Array
    nameplate_bound_kw: Array  # measured energy above this is `above_nameplate`. NaN means that there is no bound

    @classmethod
    def of(cls, devices: pa.Table, thresholds: Thresholds) -> DeviceLoads:
        """Take the loads from `devices`, which is the result of `Roster.describe`."""
        type_names, type_of_device = distinct_values(devices["device_type"])
        types = [DeviceType(name) for name in to_list(type_names)]
        is_thermostat = np.array([kind is DeviceType.THERMOSTAT for kind in types], bool)[type_of_device]
        is_water_heater = np.array([kind is DeviceType.HPWH for kind in types], bool)[type_of_device]
        is_metered = np.array([kind.is_metered for kind in types], bool)[type_of_device]
        most_kw = np.array([thresholds.kw_limit(kind) for kind in types])[type_of_device]

        # An air conditioner heats with its own compressor, but a thermostat may fire a gas furnace.
        rated_kw, heat_kw = to_numpy(devices["rated_kw"]), to_numpy(devices["heat_load_kw"])
        heats_with_compressor = ~is_thermostat & to_numpy(devices["is_type_known"])
        bound_kw = np.where(is_metered, np.nan, to_numpy(devices["largest_load_kw"]) * thresholds.above_nameplate_ratio)
        return cls(
            rated_kw=rated_kw,
            heat_kw=heat_kw,
            aux_kw=to_numpy(devices["aux_load_kw"]),
            state_heat_kw=np.where(heats_with_compressor & np.isnan(heat_kw), rated_kw, heat_kw),
            least_kw=np.where(is_metered, -most_kw, 0),
            most_kw=most_kw,
            nameplate_bound_kw=np.where(is_water_heater, np.maximum(bound_kw, HEATING_ELEMENTS_KW), bound_kw),
        )

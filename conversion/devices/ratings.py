"""Choose each device's rating, which is the kW that the device draws while it cools."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.conversion.devices.catalogue import Catalogue
from quarterhour.conversion.feed import Feed
from quarterhour.conversion.spans import flag_where
from quarterhour.conversion.temperature import eer_from_seer
from quarterhour.schemas.arrays import Array, ArrowColumn, distinct_values, to_numpy
from quarterhour.schemas.vocabulary import CustomerClass, DeviceType, Flag, RatingSource, Shape

# The default ratings are from Connecticut's X1932 Demand Response EM&V Support Study.
RESIDENTIAL_THERMOSTAT_KW = 2.1
SMALL_BUSINESS_THERMOSTAT_KW = 3.5
ROOM_AC_KW = 0.95


def rating_columns(
    enrolled: pa.Table, model: ArrowColumn, device_type: ArrowColumn, feed: Feed, catalogue: Catalogue
) -> dict[str, ArrowColumn]:
    """The columns `rated_kw`, `rating_source`, `rating_flags` and `largest_load_kw` of a source's table of devices.

    `enrolled` has each device's row of the enrollment, which is all null for a device that is not enrolled.
    """
    numbers, number_of_device = distinct_values(model)
    models = [catalogue.find(number) if number else None for number in numbers.to_pylist()]
    nameplate_kw = to_numpy(enrolled["nameplate_kw"])
    catalogue_kw = np.array([entry.rated_kw if entry else np.nan for entry in models])[number_of_device]
    if feed.source.temperature_curve:
        catalogue_seer = np.array([entry.seer if entry else None for entry in models], float)[number_of_device]
        nameplate_kw = _at_hot_day_efficiency(nameplate_kw, to_numpy(enrolled["seer"]))
        catalogue_kw = _at_hot_day_efficiency(catalogue_kw, catalogue_seer)
    own_kw = [to_numpy(enrolled["connected_load_kw"]), nameplate_kw, catalogue_kw]
    if feed.shape is Shape.ENERGY:
        return _columns_for_measured_energy(enrolled, own_kw)

    count = enrolled.num_rows
    source_kw = np.full(count, feed.source.connected_load_kw or np.nan)
    candidates = np.array([*own_kw, source_kw, _default_kw(enrolled, device_type)])  # in the order of `RatingSource`
    first_known = (~np.isnan(candidates)).argmax(axis=0)
    origin = np.array(list(RatingSource))[first_known]
    is_variable_speed = np.array([bool(entry and entry.variable_speed) for entry in models], bool)[number_of_device]
    flags = flag_where(origin == RatingSource.DEFAULT, Flag.DEFAULT_RATING)
    flags |= flag_where(is_variable_speed & (origin == RatingSource.CATALOGUE), Flag.VARIABLE_SPEED)
    return {
        "rated_kw": pa.array(candidates[first_known, np.arange(count)]),
        "rating_source": pa.array(list(map(str, RatingSource))).take(first_known),
        "rating_flags": pa.array(flags),
        "largest_load_kw": pa.nulls(count, pa.float64()),
    }


def _at_hot_day_efficiency(kw: Array, seer: Array) -> Array:
    """Raise each kW that was worked out from a SEER to what the EER gives. `seer` is NaN for the other kW.

    A SEER is a season's mean efficiency, but a temperature curve starts from the draw on a hot day.
    """
    hot_day_kw: Array = kw * np.nan_to_num(seer / eer_from_seer(seer), nan=1)
    return hot_day_kw


def _default_kw(enrolled: pa.Table, device_type: ArrowColumn) -> Array:
    is_thermostat = to_numpy(pc.equal(device_type, str(DeviceType.THERMOSTAT)))
    is_business = to_numpy(pc.equal(enrolled["customer_class"], str(CustomerClass.SMALL_BUSINESS)).fill_null(False))
    thermostat_kw = np.where(is_business, SMALL_BUSINESS_THERMOSTAT_KW, RESIDENTIAL_THERMOSTAT_KW)
    return np.where(is_thermostat, thermostat_kw, ROOM_AC_KW)


def _columns_for_measured_energy(enrolled: pa.Table, own_kw: list[Array]) -> dict[str, ArrowColumn]:
    """A device that reports its energy needs no rating. Its largest known load serves only to check that energy."""
    count = enrolled.num_rows
    loads = [*own_kw, to_numpy(enrolled["heat_load_kw"]), to_numpy(enrolled["aux_load_kw"])]
    return {
        "rated_kw": pa.nulls(count, pa.float64()),
        "rating_source": pa.nulls(count, pa.string()),
        "rating_flags": pa.array(np.zeros(count, np.uint32)),
        "largest_load_kw": pa.array(np.fmax.reduce(loads), from_pandas=True),
    }

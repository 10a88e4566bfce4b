"""Who each device is, and what it draws. The enrollment outranks a row, and a row outranks its source."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.conversion.catalogue import Catalogue
from quarterhour.conversion.feed import Feed
from quarterhour.conversion.temperature import eer_of
from quarterhour.schemas.arrays import (
    Array,
    begins_group,
    dictionary_array,
    distinct_values,
    positions_in,
    replace_column,
    to_numpy,
)
from quarterhour.schemas.clock import to_day_number
from quarterhour.schemas.enrollment import Reference, rows_in_force
from quarterhour.schemas.program.gate import Thresholds
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import CustomerClass, DeviceType, Flag, RatingSource, Shape, manufacturer_key

# From Connecticut's X1932 Demand Response EM&V Support Study.
RESIDENTIAL_THERMOSTAT_KW = 2.1
SMALL_BUSINESS_THERMOSTAT_KW = 3.5
ROOM_AC_KW = 0.95
HEATING_ELEMENTS_KW = 7.0  # a water heater has these besides the heat pump that it is rated by

STATED = ["device_id", "stated_manufacturer", "stated_model"]


class Roster:
    """The enrollment, the catalogue and the weather, with one spelling for each manufacturer."""

    def __init__(self, program: Program, reference: Reference, spellings: Iterable[str] = ()) -> None:
        """`spellings` are the manufacturers that rows name. Where spellings differ, the first given is kept."""
        declared = [*program.manufacturers, *filter(None, (source.manufacturer for source in program.sources))]
        enrolled = pc.unique(reference.enrollment["manufacturer"]).drop_null().to_pylist()
        usual = filter(None, (Feed.of(source).manufacturer for source in program.sources))
        self._spelling: dict[str, str] = {
            manufacturer_key(name): name for name in reversed([*declared, *enrolled, *usual, *spellings])
        }
        self._catalogue, self.weather = Catalogue(reference.models), reference.weather
        self.expected = sorted({self.spell(name) for name in (*declared, *enrolled)})
        self.enrollment = replace_column(
            reference.enrollment, "manufacturer", self._spell_all(reference.enrollment["manufacturer"])
        )

    def on(self, day: date) -> pa.Table:
        """The enrollment with one row for each device: the one in force on the day."""
        if not self.changes:
            return self.enrollment
        firsts = np.flatnonzero(begins_group(distinct_values(self.enrollment["device_id"])[1]))
        return self.enrollment.take(rows_in_force(self.enrollment, firsts, to_day_number(day)))

    @cached_property
    def changes(self) -> list[date]:
        """The days on which some device passes from one row to the next."""
        is_later = ~begins_group(distinct_values(self.enrollment["device_id"])[1])
        return sorted(pc.unique(self.enrollment["enrolled_on"].filter(is_later)).drop_null().to_pylist())

    def spell(self, manufacturer: str) -> str:
        return self._spelling.get(manufacturer_key(manufacturer), manufacturer)

    def _spell_all(self, manufacturers: pa.Array) -> pa.Array:
        names, index = distinct_values(manufacturers)
        return dictionary_array([name and self.spell(name) for name in names.to_pylist()], index).cast(pa.string())

    def describe(self, stated: pa.Table, feed: Feed, day: date) -> pa.Table:
        """The `STATED` columns of a source's devices, with all else that is known of them."""
        row = positions_in(stated["device_id"], self.enrollment["device_id"])
        in_force = rows_in_force(self.enrollment, row, to_day_number(day)) if self.changes else row
        enrolled = self.enrollment.take(pa.array(in_force, mask=row < 0))
        maker = pc.coalesce(
            enrolled["manufacturer"], stated["stated_manufacturer"], pa.scalar(feed.manufacturer, pa.string())
        )
        device_type = enrolled["device_type"].fill_null(str(feed.device_type))
        model = pc.coalesce(enrolled["model"], stated["stated_model"])
        return pa.table(
            {
                **{name: stated[name] for name in STATED},
                "source": pa.repeat(feed.name, stated.num_rows),
                "manufacturer": self._spell_all(maker),
                "device_type": device_type,
                "is_type_known": pc.or_(enrolled["device_type"].is_valid(), feed.is_type_certain),
                "model": model,
                **{name: enrolled[name] for name in ("account_id", "dispatch_group", "customer_class")},
                **{name: enrolled[name] for name in ("heat_load_kw", "aux_load_kw", "weather_station")},
                "enrollment_problem": enrolled["problem"],
                **self._rate(enrolled, model, device_type, feed),
            }
        )

    def _rate(self, enrolled: pa.Table, model: pa.Array, device_type: pa.Array, feed: Feed) -> dict[str, pa.Array]:
        count = enrolled.num_rows
        numbers, index = distinct_values(model)
        listed = [self._catalogue.find(number) if number else None for number in numbers.to_pylist()]
        is_thermostat = to_numpy(pc.equal(device_type, str(DeviceType.THERMOSTAT)))
        is_business = to_numpy(pc.equal(enrolled["customer_class"], str(CustomerClass.SMALL_BUSINESS)).fill_null(False))
        thermostat_kw = np.where(is_business, SMALL_BUSINESS_THERMOSTAT_KW, RESIDENTIAL_THERMOSTAT_KW)
        candidates = np.array(  # in the order of RatingSource
            [
                to_numpy(enrolled["connected_load_kw"]),
                to_numpy(enrolled["nameplate_kw"]),
                np.array([entry.rated_kw if entry else np.nan for entry in listed])[index],
                np.full(count, feed.source.connected_load_kw or np.nan),
                np.where(is_thermostat, thermostat_kw, ROOM_AC_KW),
            ]
        )
        if feed.source.temperature_curve:  # a SEER is a season's mean, and the curve starts from a hot day
            seer = np.array(
                [
                    to_numpy(enrolled["seer"]),
                    np.array([entry.seer if entry else None for entry in listed], float)[index],
                ]
            )
            candidates[1:3] *= np.nan_to_num(seer / eer_of(seer), nan=1)
        if feed.shape is Shape.ENERGY:  # it is measured, so a rating is only a bound
            nothing = {"rated_kw": pa.nulls(count, pa.float64()), "rating_source": pa.nulls(count, pa.string())}
            loads = [*candidates[:3], *(to_numpy(enrolled[name]) for name in ("heat_load_kw", "aux_load_kw"))]
            return nothing | {
                "rating_flags": pa.array(np.zeros(count, np.uint32)),
                "largest_load_kw": pa.array(np.fmax.reduce(loads), from_pandas=True),
            }
        choice = (~np.isnan(candidates)).argmax(axis=0)
        origin = np.array(list(RatingSource))[choice]
        is_variable = np.array([bool(entry and entry.variable_speed) for entry in listed], bool)[index]
        flags = (origin == RatingSource.DEFAULT) * np.uint32(Flag.DEFAULT_RATING)
        flags |= (is_variable & (origin == RatingSource.CATALOGUE)) * np.uint32(Flag.VARIABLE_SPEED)
        return {
            "rated_kw": pa.array(candidates[choice, np.arange(count)]),
            "rating_source": pa.array(list(map(str, RatingSource))).take(choice),
            "rating_flags": pa.array(flags),
            "largest_load_kw": pa.nulls(count, pa.float64()),
        }


@dataclass(frozen=True)
class Ratings:
    """Each device's kW figures, with NaN where a load is not counted."""

    rated_kw: Array
    heat_kw: Array
    aux_kw: Array
    state_heat_kw: Array  # an air conditioner heats with its own compressor, but a thermostat may fire a furnace
    least_kw: Array
    most_kw: Array
    nameplate_bound_kw: Array

    @classmethod
    def of(cls, devices: pa.Table, thresholds: Thresholds) -> Ratings:
        rated, heat, aux = (to_numpy(devices[name]) for name in ("rated_kw", "heat_load_kw", "aux_load_kw"))
        kinds, index = distinct_values(devices["device_type"])
        types = [DeviceType(kind) for kind in kinds.to_pylist()]
        is_thermostat = np.array([kind is DeviceType.THERMOSTAT for kind in types], bool)[index]
        is_meter = np.array([kind.is_metered for kind in types], bool)[index]
        most = np.array([thresholds.kw_limit(kind) for kind in types])[index]
        state_heat = np.where(is_thermostat | ~to_numpy(devices["is_type_known"]) | ~np.isnan(heat), heat, rated)
        bound = np.where(is_meter, np.nan, to_numpy(devices["largest_load_kw"]) * thresholds.above_nameplate_ratio)
        is_heater = np.array([kind is DeviceType.HPWH for kind in types], bool)[index]
        bound = np.where(is_heater, np.maximum(bound, HEATING_ELEMENTS_KW), bound)
        return cls(rated, heat, aux, state_heat, np.where(is_meter, -most, 0), most, bound)

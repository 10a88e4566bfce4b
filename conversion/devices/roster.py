"""Describe each device. The enrollment outranks what a record states, and a record outranks its source's settings."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import date
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.conversion.devices.catalogue import Catalogue
from quarterhour.conversion.devices.ratings import rating_columns
from quarterhour.conversion.feed import Feed
from quarterhour.schemas.arrays import (
    Array,
    ArrowArray,
    ArrowColumn,
    begins_group,
    dictionary_array,
    distinct_values,
    positions_in,
    replace_column,
)
from quarterhour.schemas.clock import to_day_number
from quarterhour.schemas.enrollment import Reference, rows_in_force
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import manufacturer_key

STATED_COLUMNS = ["device_id", "stated_manufacturer", "stated_model"]  # what a source's own records say about a device
_COPIED_FROM_ENROLLMENT = (
    *("account_id", "dispatch_group", "customer_class"),
    *("heat_load_kw", "aux_load_kw", "weather_station"),
)


class Roster:
    """The enrollment, the model catalogue and the weather, with one spelling for each manufacturer.

    `enrollment` is sorted by device and date, and has several rows for a device whose details change.
    `expected_manufacturers` are named in the program file or the enrollment, so their data should arrive.
    """

    def __init__(self, program: Program, reference: Reference, spellings: Iterable[str] = ()) -> None:
        """`spellings` are the manufacturers that records name.

        Where spellings differ, the program file's comes first, then the enrollment's, the connector's and the records'.
        """
        declared = [*program.manufacturers, *filter(None, (source.manufacturer for source in program.sources))]
        enrolled = pc.unique(reference.enrollment["manufacturer"]).drop_null().to_pylist()
        of_connectors = filter(None, (Feed.of(source).manufacturer for source in program.sources))
        self._spelling: dict[str, str] = {
            manufacturer_key(name): name for name in reversed([*declared, *enrolled, *of_connectors, *spellings])
        }
        self._catalogue = Catalogue(reference.models)
        self.weather = reference.weather
        self.expected_manufacturers = sorted({self.spell(name) for name in (*declared, *enrolled)})
        self.enrollment = replace_column(
            reference.enrollment, "manufacturer", self._spell_all(reference.enrollment["manufacturer"])
        )

    def enrollment_on(self, day: date) -> pa.Table:
        """The enrollment with one row for each device, which is the row in force on the day."""
        if not self.change_days:
            return self.enrollment
        first_rows = np.flatnonzero(self._is_first_row_of_device())
        return self.enrollment.take(rows_in_force(self.enrollment, first_rows, to_day_number(day)))

    @cached_property
    def change_days(self) -> list[date]:
        """The days on which some device passes from one row of the enrollment to its next row."""
        later_dates = self.enrollment["enrolled_on"].filter(~self._is_first_row_of_device())
        return sorted(pc.unique(later_dates).drop_null().to_pylist())

    def _is_first_row_of_device(self) -> Array:
        _, device = distinct_values(self.enrollment["device_id"])
        return begins_group(device)

    def spell(self, manufacturer: str) -> str:
        """The program's spelling of a manufacturer's name. An unknown name is returned as it is."""
        return self._spelling.get(manufacturer_key(manufacturer), manufacturer)

    def _spell_all(self, manufacturers: ArrowColumn) -> ArrowArray:
        names, index = distinct_values(manufacturers)
        return dictionary_array([name and self.spell(name) for name in names.to_pylist()], index).cast(pa.string())

    def describe(self, stated: pa.Table, feed: Feed, day: date) -> pa.Table:
        """The table of a source's devices: everything that is known about each device on the day, with its rating.

        `stated` is the table of `STATED_COLUMNS` that `sort_records` gives. The result keeps its rows and their order.
        """
        first_row = positions_in(stated["device_id"], self.enrollment["device_id"])
        row = rows_in_force(self.enrollment, first_row, to_day_number(day)) if self.change_days else first_row
        enrolled = self.enrollment.take(pa.array(row, mask=first_row < 0))
        manufacturer = pc.coalesce(
            enrolled["manufacturer"], stated["stated_manufacturer"], pa.scalar(feed.manufacturer, pa.string())
        )
        device_type = pc.fill_null(enrolled["device_type"], str(feed.device_type))
        model = pc.coalesce(enrolled["model"], stated["stated_model"])
        columns: dict[str, ArrowColumn] = {
            **{name: stated[name] for name in STATED_COLUMNS},
            "source": pa.repeat(feed.name, stated.num_rows),
            "manufacturer": self._spell_all(manufacturer),
            "device_type": device_type,
            "is_type_known": pc.or_(enrolled["device_type"].is_valid(), feed.is_type_certain),
            "model": model,
            **{name: enrolled[name] for name in _COPIED_FROM_ENROLLMENT},
            "enrollment_problem": enrolled["problem"],
            **rating_columns(enrolled, model, device_type, feed, self._catalogue),
        }
        return pa.table(list(columns.values()), names=list(columns))

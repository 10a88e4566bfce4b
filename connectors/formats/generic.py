"""The three generic connectors, for tables and messages that use our column names or are mapped to them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

from quarterhour.connectors.contract import MessageConnector
from quarterhour.connectors.records.fields.columns import ENERGY_COLUMNS, QUANTITIES, WORD_CODES, column_names
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.flat_json import FlatRows, read_uniform_lines
from quarterhour.connectors.tables.messages import Message
from quarterhour.connectors.tables.reader import Sample, read_table
from quarterhour.connectors.tables.sheet import Layout, Row, Sheet
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.vocabulary import DeviceType, Shape, fold_name

MOST_KEY_CHARACTERS_SHOWN = 200  # in a message

_OTHER_SPELLINGS = {"timestamp": ("datetime", "interval_start"), "time": ("start_time",)}
_HEADER_LIKE_AN_ID = re.compile(
    r"(?i:serial|device|thermostat|unit|meter|account|site|name|number|^id$|[\W_](id|no|sn|mac)$|^(sn|mac)$)|[a-z]I[dD]$"
)
_MAPPING_FIX = 'Name theirs with columns = { COLUMN = "their header" } in the source (--column COLUMN=HEADER).'


class GenericConnector(MessageConnector):
    """Reads any table or flat JSON whose columns are those of one record shape."""

    needs_one_of: ClassVar[tuple[str, ...]]  # the columns of values, of which a file must have at least one

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self._layout = self.layout(source.columns)
        self._flat_rows = FlatRows(self._layout)

    @classmethod
    def layout(cls, mapped: Mapping[str, str]) -> Layout:
        """The columns to look for in a file. `mapped` is the source's `columns` setting, from our names to its headers.

        Where a file gives one quantity in several units, or its times in two ways, the mapped column is the one read.
        """
        names_of_quantity: dict[str, list[str]] = {}
        for name, quantity in QUANTITIES[cls.shape].items():
            names_of_quantity.setdefault("energy" if name in ENERGY_COLUMNS else quantity.field, []).append(name)
        alternatives = [*names_of_quantity.values(), ["timestamp", "date"], ["timestamp", "time"]]
        return Layout(
            names={name: _spellings(name, mapped) for name in column_names(cls.shape)},
            required=[["device_id"], ["timestamp", "date", "time"], cls.needs_one_of],
            alternatives=[sorted(names, key=lambda name: name not in mapped) for names in alternatives],
            fix=_MAPPING_FIX,
        )

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        return sample.fits(cls.layout({}))

    def translate(self, message: Message) -> Iterable[Row]:
        rows = self._flat_rows(message)
        # A state can leave out any field, but a reading whose value has another name must not pass for a blank.
        lacks_value = self.shape is not Shape.STATE_CHANGE and rows and rows[0].keys().isdisjoint(self.needs_one_of)
        if lacks_value and (unread := self._layout.unread(list(message))):
            found = ", ".join(unread)[:MOST_KEY_CHARACTERS_SHOWN]
            raise ValueError(f"there is no {self.needs_one_of[0]} (found: {found})")
        return rows

    def translate_batch(self, payloads: Sequence[bytes]) -> Sheet | None:
        """Translate many MQTT payloads at once, which is much faster than `translate` and gives the same rows.

        The sheet has one row for each payload, in order. Returns None unless every payload is one flat JSON object with
        a timestamp and a value, and all of the objects fill the same keys. The caller then uses `translate`.
        """
        if not all(payload.startswith(b"{") and payload.endswith(b"}") for payload in payloads):
            return None
        text_columns = self._layout.names.keys() - QUANTITIES[self.shape].keys()
        sheet = read_uniform_lines(b"\n".join(payloads), 0, self._flat_rows, text_columns)
        if sheet is None or len(sheet) != len(payloads):
            return None
        has_blanks = any(column.null_count for column in sheet.columns.values())
        has_values = not sheet.columns.keys().isdisjoint(self.needs_one_of)
        return sheet if "timestamp" in sheet.columns and has_values and not has_blanks else None

    def read(self, file: InputFile) -> Iterator[Sheet]:
        required_besides_id = [names for names in self._layout.required if "device_id" not in names]
        for sheet in read_table(file, replace(self._layout, required=required_besides_id)):
            if "device_id" not in sheet.columns and len(sheet):
                self._add_sole_device_id(sheet, file)
            for our_name, their_header in self.source.columns.items():
                if our_name not in sheet.columns and sheet.unread:
                    sheet.notes.append(
                        f"there is no column {their_header!r} for {our_name}. Check the source's 'columns'"
                    )
            yield sheet

    def _add_sole_device_id(self, sheet: Sheet, file: InputFile) -> None:
        """Give every row the same id, unless an unread column may hold the ids and would so merge many devices."""
        may_have_id_column = "device_id" in self.source.columns or any(map(_HEADER_LIKE_AN_ID.search, sheet.unread))
        if may_have_id_column and not self.source.device_id:
            self._require_column("device_id", [*sheet.unread, *sheet.columns])
        sheet.columns["device_id"] = sheet.constant(self.sole_device(file, sheet.notes))

    def _require_column(self, name: str, headers: Sequence[str]) -> None:
        """Raise `UnreadableFile`, listing the headers, unless one of the headers is our column `name`."""
        Layout(self._layout.names, [[name]], fix=_MAPPING_FIX).require(headers)


def _spellings(name: str, mapped: Mapping[str, str]) -> list[str]:
    """The headers that one of our columns may have, with the mapped header first.

    A header that is mapped to one column stands for no other column. Columns of words are the exception, since "off"
    and "cool" in one column give both the `power` and the `mode`.
    """
    usual = [name, *_OTHER_SPELLINGS.get(name, ())]
    if name not in WORD_CODES:
        mapped_headers = {fold_name(header) for header in mapped.values()}
        usual = [header for header in usual if fold_name(header) not in mapped_headers]
    return [mapped[name], *usual] if name in mapped else usual


class RuntimeConnector(GenericConnector):
    """Reads how long the equipment ran in each interval."""

    shape = Shape.RUNTIME
    device_type = DeviceType.THERMOSTAT
    needs_one_of = ("cool_minutes", "cool_seconds", "cool_percent")


class EnergyConnector(GenericConnector):
    """Reads each interval's energy or mean power, or the readings of a register."""

    shape = Shape.ENERGY
    device_type = DeviceType.HPWH
    needs_one_of = ENERGY_COLUMNS


class StateChangeConnector(GenericConnector):
    """Reads a device's power, mode and temperatures at the times when they change."""

    shape = Shape.STATE_CHANGE
    device_type = DeviceType.WINDOW_AC
    needs_one_of = ("power", "action", "online", "mode", *QUANTITIES[Shape.STATE_CHANGE])

    def read(self, file: InputFile) -> Iterator[Sheet]:
        for sheet in super().read(file):
            if "power" not in sheet.columns:
                # A file of temperatures alone is fine, but an unread column may be the power under another name.
                if sheet.unread:
                    self._require_column("power", [*sheet.columns, *sheet.unread])
                sheet.notes.append("there is no 'power' column. Time is unobserved until some record gives the power")
            yield sheet

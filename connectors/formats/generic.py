"""The three generic connectors, for tables and messages that use our column names or are mapped to them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

from quarterhour.connectors.contract import MessageConnector
from quarterhour.connectors.records.columns import ENERGY_COLUMNS, QUANTITIES, WORDS, column_names
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.flat_json import FlatRows, read_uniform_lines
from quarterhour.connectors.tables.messages import Message
from quarterhour.connectors.tables.reader import Sample, read_table
from quarterhour.connectors.tables.sheet import Layout, Row, Sheet
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.vocabulary import DeviceType, Shape, fold_name

_OTHER_SPELLINGS = {"timestamp": ("datetime", "interval_start"), "time": ("start_time",)}
_LIKE_AN_ID = re.compile(
    r"(?i:serial|device|thermostat|unit|meter|account|site|name|number|^id$|[\W_](id|no|sn|mac)$|^(sn|mac)$)|[a-z]I[dD]$"
)
MAPPING_FIX = 'Name theirs with columns = { COLUMN = "their header" } in the source (--column COLUMN=HEADER).'


class GenericConnector(MessageConnector):
    needs_one_of: ClassVar[tuple[str, ...]]

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self._layout = self.layout(source.columns)
        self._rows = FlatRows(self._layout)

    @classmethod
    def layout(cls, mapped: Mapping[str, str]) -> Layout:
        """Our columns, with a source's own headers preferred. A header that is mapped means nothing else."""
        taken = {fold_name(theirs) for theirs in mapped.values()}
        names = {}
        for name in column_names(cls.shape):
            # One column can be both `mode` and `power`: "off" and "cool" say both things.
            usual = [s for s in (name, *_OTHER_SPELLINGS.get(name, ())) if fold_name(s) not in taken or name in WORDS]
            names[name] = [mapped[name], *usual] if name in mapped else usual
        units: dict[str, list[str]] = {}
        for name, quantity in QUANTITIES[cls.shape].items():
            units.setdefault("energy" if name in ENERGY_COLUMNS else quantity.field, []).append(name)
        groups = [*units.values(), ["timestamp", "date"], ["timestamp", "time"]]
        return Layout(
            names=names,
            required=[["device_id"], ["timestamp", "date", "time"], cls.needs_one_of],
            alternatives=[sorted(group, key=lambda name: name not in mapped) for group in groups],
            fix=MAPPING_FIX,
        )

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        return sample.fits(cls.layout({}))

    def translate(self, message: Message) -> Iterable[Row]:
        rows = self._rows(message)
        # A state can leave out any field, but a reading whose value has another name must not pass for a blank.
        lacks_value = self.shape is not Shape.STATE_CHANGE and rows and rows[0].keys().isdisjoint(self.needs_one_of)
        if lacks_value and (unread := self._layout.unread(list(message))):
            raise ValueError(f"there is no {self.needs_one_of[0]} (found: {', '.join(unread)[:200]})")
        return rows

    def translate_together(self, payloads: Sequence[bytes]) -> Sheet | None:
        """A row for each, as `translate` would give; or None unless all are plain rows with the same values filled."""
        if not all(payload.startswith(b"{") and payload.endswith(b"}") for payload in payloads):
            return None
        texts = self._layout.names.keys() - QUANTITIES[self.shape].keys()
        sheet = read_uniform_lines(b"\n".join(payloads), 0, self._rows, texts)
        if sheet is None or len(sheet) != len(payloads) or any(column.null_count for column in sheet.columns.values()):
            return None
        return (
            sheet if "timestamp" in sheet.columns and not sheet.columns.keys().isdisjoint(self.needs_one_of) else None
        )

    def read(self, file: InputFile) -> Iterator[Sheet]:
        for sheet in read_table(file, replace(self._layout, required=self._layout.required[1:])):
            if "device_id" not in sheet.columns and len(sheet):
                # A column that may well be the id must not pass for noise, and make one device of many.
                is_suspected = "device_id" in self.source.columns or any(map(_LIKE_AN_ID.search, sheet.unread))
                if is_suspected and not self.source.device_id:
                    Layout(self._layout.names, [["device_id"]], fix=MAPPING_FIX).require(
                        [*sheet.unread, *sheet.columns]
                    )
                sheet.columns["device_id"] = sheet.constant(self.sole_device(file, sheet.notes))
            for ours, theirs in self.source.columns.items():
                if ours not in sheet.columns and sheet.unread:
                    sheet.notes.append(f"there is no column {theirs!r} for {ours}. Check the source's 'columns'")
            yield sheet


class RuntimeConnector(GenericConnector):
    shape = Shape.RUNTIME
    device_type = DeviceType.THERMOSTAT
    needs_one_of = ("cool_minutes", "cool_seconds", "cool_percent")


class EnergyConnector(GenericConnector):
    shape = Shape.ENERGY
    device_type = DeviceType.HPWH
    needs_one_of = ENERGY_COLUMNS


class StateChangeConnector(GenericConnector):
    shape = Shape.STATE_CHANGE
    device_type = DeviceType.WINDOW_AC
    needs_one_of = ("power", "action", "online", "mode", *QUANTITIES[Shape.STATE_CHANGE])

    def read(self, file: InputFile) -> Iterator[Sheet]:
        for sheet in super().read(file):
            if "power" not in sheet.columns:
                # A file of temperatures alone is fine, unless the power is there under another name.
                if sheet.unread:
                    Layout(self._layout.names, [["power"]], fix=MAPPING_FIX).require([*sheet.columns, *sheet.unread])
                sheet.notes.append("there is no 'power' column. Time is unobserved until some record gives the power")
            yield sheet

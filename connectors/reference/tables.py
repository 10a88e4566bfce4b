"""Read the enrollment, the model catalogue, the events and the weather.

A wrong row of the enrollment affects only its device, and a bad weather file only its own observations. Any other
mistake stops the run.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TypeVar

import numpy as np

from quarterhour.connectors.records.fields.cells import parse_words
from quarterhour.connectors.records.fields.columns import WORD_CODES
from quarterhour.connectors.reference.enrollment import ENROLLMENT_LAYOUT, join_enrollment, parse_enrollment
from quarterhour.connectors.reference.rows import BLANK_FIX, NAMEPLATE_HEADERS, ReferenceRows, Warn
from quarterhour.connectors.reference.weather import read_weather
from quarterhour.connectors.tables.files import InputFile, unpack
from quarterhour.connectors.tables.reader import read_table
from quarterhour.connectors.tables.sheet import Layout
from quarterhour.schemas.clock import DAY
from quarterhour.schemas.enrollment import CatalogueModel, Event, Reference
from quarterhour.schemas.errors import QuarterhourError, UnreadableFile
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import Switch

T = TypeVar("T")

LONGEST_EVENT = 7 * DAY

_MODELS_LAYOUT = Layout(
    {"model": ["model", "model_number"], "variable_speed": ["variable_speed", "variable_speed_compressor"]}
    | NAMEPLATE_HEADERS,
    required=[["model"], ["capacity_btuh"], ["ceer", "eer", "seer"]],
)
_EVENTS_LAYOUT = Layout(
    {
        name: [name, f"event_{name}", f"{name}_time"]
        for name in ("start", "end", "date", "dispatch_group", "notified_at", "device_id", "expected_mw")
    }
    | {"start_date": ["start_date"], "end_date": ["end_date"]},
    required=[["start"], ["end"]],
)


def read_reference(program: Program, warn: Warn) -> Reference:
    """Read the tables that the program file names. A table that it does not name is empty.

    `warn` is called with each warning. Raises `QuarterhourError`, with the file and line, for a grave mistake.
    """
    parts = parse_table(program, program.enrollment, ENROLLMENT_LAYOUT, parse_enrollment, warn, keeps_wrong_rows=True)
    enrollment, nameless_problems = join_enrollment(list(parts), warn)
    return Reference(
        enrollment=enrollment,
        nameless_rows=nameless_problems,
        weather=read_weather(program, warn),
        models=tuple(chain(*parse_table(program, program.models, _MODELS_LAYOUT, _parse_models, warn))),
        events=_merge_events(chain(*parse_table(program, program.events, _EVENTS_LAYOUT, _parse_events, warn))),
    )


def parse_table(
    program: Program,
    path: Path | None,
    layout: Layout,
    parse: Callable[[ReferenceRows], T],
    warn: Warn,
    keeps_wrong_rows: bool = False,
) -> Iterator[T]:
    """Yield the result of `parse` for each sheet of the table at `path`, which is relative to the program's folder.

    Nothing is yielded if `path` is None. `keeps_wrong_rows` is as in `ReferenceRows`.
    """
    if not path:
        return
    for file in unpack(InputFile(program.path(path), str(path))):
        try:
            for sheet in read_table(file, layout):
                yield parse(ReferenceRows(sheet, program, lambda note: warn(f"{path}: {note}."), keeps_wrong_rows))
        except UnreadableFile as error:
            raise QuarterhourError(error.cause, error.fix, file.label, error.line) from None


def _parse_models(rows: ReferenceRows) -> list[CatalogueModel]:
    """The models that have both a number and a rating."""
    is_variable_speed = parse_words(rows.column("variable_speed"), WORD_CODES["power"], {}).values == Switch.ON
    seers, numbers, rated_kw = rows.seer_in_use(), rows.text("model").to_pylist(), rows.nameplate_kw()
    return [
        CatalogueModel(number, float(rated_kw[row]), bool(is_variable_speed[row]), _float_or_none(seers[row]))
        for row, number in enumerate(numbers)
        if number and rated_kw[row] > 0
    ]


def _parse_events(rows: ReferenceRows) -> list[Event]:
    start, end, notified_at = rows.times("start", "end", "notified_at")
    rows.refuse(np.isnan(start), "start", "is blank", BLANK_FIX)
    rows.refuse(np.isnan(end), "end", "is blank", BLANK_FIX)
    rows.refuse(end <= start, "end", "is not after the start", "Correct one of the times.")
    rows.refuse(end - start > LONGEST_EVENT, "end", "is more than a week after the start", "Correct one of the times.")
    groups, devices = rows.text("dispatch_group").to_pylist(), rows.text("device_id").to_pylist()
    expected_mw = rows.number("expected_mw")
    return [
        Event(
            start=int(start[row]),
            end=int(end[row]),
            dispatch_group=groups[row] or "",
            devices=(device,) if device else (),
            notified_at=None if np.isnan(notified_at[row]) else int(notified_at[row]),
            expected_mw=_float_or_none(expected_mw[row]),
        )
        for row, device in enumerate(devices)
    ]


def _merge_events(rows: Iterable[Event]) -> tuple[Event, ...]:
    """Merge the rows that differ only in their device into one event. A row without a device dispatches them all."""
    devices_by_event = defaultdict(list)
    for row in rows:
        # Events compare as equal whatever their notice, so the notice is a separate part of the key.
        devices_by_event[replace(row, devices=()), row.notified_at].append(row.devices)
    events = set()
    for (event, _), devices_of_rows in devices_by_event.items():
        devices = sorted(set(chain(*devices_of_rows))) if all(devices_of_rows) else []
        events.add(replace(event, devices=tuple(devices)))
    return tuple(sorted(events))


def _float_or_none(number: float) -> float | None:
    return None if np.isnan(number) else float(number)

"""Read the enrollment, the model catalogue and the events.

A wrong row of the enrollment costs only its device. Any other mistake stops the run.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TypeVar

import numpy as np

from quarterhour.connectors.records import cells
from quarterhour.connectors.records.columns import WORDS
from quarterhour.connectors.reference.enrollment import ENROLLMENT_LAYOUT, join_enrollment, parse_enrollment
from quarterhour.connectors.reference.rows import NAMEPLATE, ReferenceRows, Warn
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

_MODELS = Layout(
    {"model": ["model", "model_number"], "variable_speed": ["variable_speed", "variable_speed_compressor"]} | NAMEPLATE,
    [["model"], ["capacity_btuh"], ["ceer", "eer", "seer"]],
)
_EVENTS = Layout(
    {
        name: [name, f"event_{name}", f"{name}_time"]
        for name in ("start", "end", "date", "dispatch_group", "notified_at", "device_id", "expected_mw")
    }
    | {f"{name}_date": [f"{name}_date"] for name in ("start", "end")},
    [["start"], ["end"]],
)


def read_rows(
    program: Program, path: Path | None, layout: Layout, parse: Callable[[ReferenceRows], T], warn: Warn
) -> Iterator[T]:
    for file in unpack(InputFile(program.path(path), str(path))) if path else []:
        try:
            for sheet in read_table(file, layout):
                forgives = layout is ENROLLMENT_LAYOUT
                yield parse(ReferenceRows(sheet, program, lambda note: warn(f"{path}: {note}."), forgives))
        except UnreadableFile as error:
            raise QuarterhourError(error.cause, error.fix, file.label, error.line) from None


def read_reference(program: Program, warn: Warn) -> Reference:
    parts = list(read_rows(program, program.enrollment, ENROLLMENT_LAYOUT, parse_enrollment, warn))
    enrollment, nameless = join_enrollment(parts, warn)
    return Reference(
        enrollment=enrollment,
        nameless_rows=nameless,
        weather=read_weather(program, warn),
        models=tuple(chain(*read_rows(program, program.models, _MODELS, _parse_models, warn))),
        events=_joined(chain(*read_rows(program, program.events, _EVENTS, _parse_events, warn))),
    )


def _joined(rows: Iterable[Event]) -> tuple[Event, ...]:
    """Rows that differ only in their device are one event. One that names no device calls them all."""
    alike = defaultdict(list)
    for row in rows:
        alike[replace(row, devices=()), row.notified_at].append(row.devices)
    return tuple(
        sorted(
            {
                replace(event, devices=tuple(sorted({*chain(*named)})) if all(named) else ())
                for (event, _), named in alike.items()
            }
        )
    )


def _parse_models(rows: ReferenceRows) -> list[CatalogueModel]:
    is_variable = cells.parse_words(rows.column("variable_speed"), WORDS["power"], {}).values == Switch.ON
    seers = [None if np.isnan(seer) else seer for seer in rows.seer_in_use().tolist()]
    listed = zip(rows.text("model").to_pylist(), rows.nameplate_kw().tolist(), is_variable.tolist(), seers, strict=True)
    return [CatalogueModel(number, kw, variable, seer) for number, kw, variable, seer in listed if number and kw > 0]


def _parse_events(rows: ReferenceRows) -> list[Event]:
    start, end, notified = rows.times("start", "end", "notified_at")
    for name, instants in (("start", start), ("end", end)):
        rows.refuse(np.isnan(instants), name, "is blank", "Fill it in, or remove the row.")
    rows.refuse(end <= start, "end", "is not after the start", "Correct one of the times.")
    rows.refuse(end - start > 7 * DAY, "end", "is more than a week after the start", "Correct one of the times.")
    groups, devices = (rows.text(name).to_pylist() for name in ("dispatch_group", "device_id"))
    return [
        Event(
            int(begins),
            int(ends),
            group or "",
            (device,) if device else (),
            None if np.isnan(notice) else int(notice),
            None if np.isnan(megawatts) else float(megawatts),
        )
        for begins, ends, group, device, notice, megawatts in zip(
            start, end, groups, devices, notified, rows.number("expected_mw"), strict=True
        )
    ]

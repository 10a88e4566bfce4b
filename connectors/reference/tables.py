"""Read the enrollment, the model catalogue and the events.

A wrong row of the enrollment costs only its device. Any other mistake stops the run.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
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
        for name in ("start", "end", "date", "dispatch_group", "notified_at")
    }
    | {f"{name}_date": [f"{name}_date"] for name in ("start", "end")},
    [["start"], ["end"]],
)


def read_reference(program: Program, warn: Warn) -> Reference:
    def read(path: Path | None, layout: Layout, parse: Callable[[ReferenceRows], T]) -> Iterator[T]:
        for file in unpack(InputFile(program.path(path), str(path))) if path else []:
            try:
                for sheet in read_table(file, layout):
                    yield parse(
                        ReferenceRows(
                            sheet, program, lambda note: warn(f"{path}: {note}."), layout is ENROLLMENT_LAYOUT
                        )
                    )
            except UnreadableFile as error:
                raise QuarterhourError(error.cause, error.fix, file.label, error.line) from None

    enrollment, nameless = join_enrollment(list(read(program.enrollment, ENROLLMENT_LAYOUT, parse_enrollment)), warn)
    return Reference(
        enrollment=enrollment,
        nameless_rows=nameless,
        weather=read_weather(program, warn),
        models=tuple(model for models in read(program.models, _MODELS, _parse_models) for model in models),
        events=tuple(sorted({event for events in read(program.events, _EVENTS, _parse_events) for event in events})),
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
    groups = rows.text("dispatch_group").to_pylist()
    return [
        Event(int(begins), int(ends), group or "", None if np.isnan(notice) else int(notice))
        for begins, ends, group, notice in zip(start, end, groups, notified, strict=True)
    ]

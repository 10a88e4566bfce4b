"""Find the records behind one interval, and ask the conversion what became of each."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from enum import IntEnum
from typing import TypedDict

import numpy as np
import pyarrow as pa

from quarterhour.connectors.reference.tables import read_reference
from quarterhour.conversion.feed import Feed
from quarterhour.conversion.repeats import Outcome
from quarterhour.pipelines.convert_day import convert_day
from quarterhour.pipelines.explain.line_numbers import LineFinder
from quarterhour.pipelines.staging.file_entries import context_of
from quarterhour.schemas.arrays import Array, concat_tables, replace_column, to_numpy
from quarterhour.schemas.clock import QUARTER, Window, day_of, day_window, to_datetime, to_day_number
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.records import JOURNAL_RANK, RECORD_KEYS, values_of
from quarterhour.schemas.vocabulary import Action, Mode, Switch
from quarterhour.store.layout import Store
from quarterhour.store.state.manifest import Manifest
from quarterhour.store.state.staged import DeviceIdRange, StagedRecords, load_records

OUTCOME_WORDS = {Outcome.USED: "used", Outcome.DUPLICATE: "repeated", Outcome.SUPERSEDED: "replaced"}
CODED_COLUMNS: dict[str, type[IntEnum]] = {"mode": Mode, "power": Switch, "online": Switch, "action": Action}
FLOAT32_DIGITS = 7  # values are staged as 32-bit floats, so further digits would be noise


class ExplainedRecord(TypedDict):
    """One record, as `Explanation.records` lists it."""

    file: str
    line: int | None  # or the message's number. None if the file has changed, or is too large to read again
    start: datetime
    values: dict[str, float | str]
    outcome: str  # "used", "repeated" or "replaced"


class RecordFinder:
    """Finds the records that bear on one device's interval. `start` is the interval's, in milliseconds since 1970."""

    def __init__(self, program: Program, store: Store, device: str, start: int) -> None:
        self._program, self._store, self._device, self._start = program, store, device, start
        self._manifest = Manifest.load(store)
        reference = read_reference(program, warn=lambda _: None)
        self._context = context_of(program, reference, self._manifest.files, next_file_id=self._manifest.next_file_id)
        self._lines = LineFinder(program, reference, store, self._manifest, device)

    def find(self, sources_used: Collection[str]) -> list[ExplainedRecord]:
        """The records of every source. `sources_used` names the sources that the store has the interval from."""
        found: list[ExplainedRecord] = []
        for source in self._program.sources:
            is_outranked = bool(sources_used) and source.name not in sources_used
            found += self._records_of(source, is_outranked)
        return found

    def _records_of(self, source: Source, is_outranked: bool) -> Iterator[ExplainedRecord]:
        """`is_outranked` says that another source supplied the interval, which then replaced this source's records."""
        staged, segments = self._staged_records(source)
        unstaged = [table for table in self._lines.unstaged_messages(source) if table.num_rows]
        if not staged and not unstaged:
            return
        records = concat_tables([*staged, *(table.drop_columns(["line"]) for table in unstaged)])
        message_numbers = [number for table in unstaged for number in table["line"].to_pylist()]
        staged_count = records.num_rows - len(message_numbers)
        ranks = np.full(records.num_rows, JOURNAL_RANK + len(self._manifest.files))  # the newest messages outrank all
        ranks[:staged_count] = self._context.ranks[to_numpy(records["file"])[:staged_count]]

        starts = to_numpy(records["start"])
        by_time_and_rank = np.lexsort((ranks, starts))
        shown = by_time_and_rank[self._bears_on_interval(records)[by_time_and_rank]]
        if not len(shown):
            return
        outcomes = self._outcomes(source, records, ranks, earliest=int(starts[shown].min()))

        file_ids = {records["file"][position].as_py() for position in shown if position < staged_count}
        files = {file.id: file for file in self._manifest.files if file.id in file_ids}
        unclaimed_lines = {file.id: self._lines.lines_by_start(file, segments) for file in files.values()}
        for position, row in zip(shown, records.take(shown).to_pylist(), strict=True):
            if position < staged_count:
                lines = unclaimed_lines[row["file"]].get(row["start"])
                label, line = files[row["file"]].label, lines.pop(0) if lines else None
            else:
                label, line = f"journal/{source.name}", message_numbers[position - staged_count]
            outcome = Outcome.SUPERSEDED if is_outranked and outcomes[position] is Outcome.USED else outcomes[position]
            start = to_datetime(row["start"], self._program.timezone)
            yield ExplainedRecord(
                file=label, line=line, start=start, values=_values(row), outcome=OUTCOME_WORDS[outcome]
            )

    def _staged_records(self, source: Source) -> tuple[list[pa.Table], set[str]]:
        """The device's staged records that the interval's day needs, and the names of the segments that they are in."""
        folder, ranks, zone = self._store.staged, self._context.ranks, self._program.timezone
        staged = StagedRecords(folder, Feed.of(source), self._manifest.segments, ranks)
        only_this_device = DeviceIdRange(self._device, self._device + "\0")
        day = day_of(self._start, zone)
        window, day_number = day_window(day, zone), to_day_number(day)
        candidates = [*staged.batches(day_number, window), *staged.neighbours(day_number, window)]
        batches = [(segment, batch.number) for segment, batch in candidates if only_this_device.overlaps(batch)]
        tables = load_records(folder, batches, ranks, only_this_device)
        has_earlier_record = any((to_numpy(table["start"]) <= self._start).any() for table in tables)
        if staged.carries and not has_earlier_record:  # finding what is carried reads every earlier day, so is put off
            tables += [only_this_device.select(table) for table in staged.carried(day_number, window) if table]
        return [table for table in tables if table.num_rows], {segment for segment, _ in batches}

    def _bears_on_interval(self, records: pa.Table) -> Array:
        """True for the records that overlap the interval, the last state or reading before it, and the next reading."""
        starts, durations = to_numpy(records["start"]), to_numpy(records["duration"])
        end = self._start + QUARTER
        earlier_instants = starts[(durations == 0) & (starts <= self._start)]
        later_readings = starts[~np.isnan(values_of(records, "cumulative_kwh")) & (starts >= end)]
        first = earlier_instants.max() if len(earlier_instants) else self._start
        last = later_readings.min() if len(later_readings) else end - 1
        bears_on_interval: Array = (starts <= last) & (starts + np.maximum(durations, 1) > first)
        return bears_on_interval

    def _outcomes(self, source: Source, records: pa.Table, ranks: Array, earliest: int) -> dict[int, Outcome]:
        """Convert the records, and return each one's outcome by its position in the table.

        The conversion tells records apart only by their file ids. So here each record gets its position as its file
        id, and that id gets the rank of the record's real file.
        """
        numbered = replace_column(records, "file", np.arange(records.num_rows, dtype=np.int32))
        context = replace(self._context, ranks=ranks, outcomes_within=Window(self._start, self._start + QUARTER))
        latest = int(to_numpy(records["start"]).max())
        window = Window(earliest - earliest % QUARTER, latest - latest % QUARTER + QUARTER)
        day = day_of(self._start, self._program.timezone)
        (converted,) = convert_day(day, {source.name: numbered}, context, window).sources
        return dict(zip(converted.rows.file.tolist(), map(Outcome, converted.outcome.tolist()), strict=True))


def _values(row: Mapping[str, object]) -> dict[str, float | str]:
    """A record's values that are not blank, with codes such as `mode` turned back into words."""
    values: dict[str, float | str] = {}
    for name, value in row.items():
        if name not in RECORD_KEYS.names and isinstance(value, float) and math.isfinite(value):
            code = CODED_COLUMNS.get(name)
            values[name] = code(int(value)).name.lower() if code else float(f"{value:.{FLOAT32_DIGITS}g}")
    return values

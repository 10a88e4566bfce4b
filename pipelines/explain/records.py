"""The records behind one interval, and what became of each."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from quarterhour.conversion.feed import Feed
from quarterhour.pipelines.explain.lines import Lines
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import QUARTER, day_of, day_window, to_datetime, to_day_number
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.records import JOURNAL_RANK, RECORD_KEYS
from quarterhour.schemas.vocabulary import Action, Mode, Switch
from quarterhour.store.layout import Store
from quarterhour.store.state.manifest import Manifest
from quarterhour.store.state.staged import IdRange, Staged, file_ranks, load_records

_WORDS: dict[str, Any] = {"mode": Mode, "power": Switch, "online": Switch, "action": Action}


def records_behind(program: Program, store: Store, device: str, start: int) -> list[dict[str, Any]]:
    """Those that overlap the interval. Of readings and states, also the last before it; of readings, the next."""
    manifest = Manifest.load(store)
    ranks = file_ranks(manifest.files, manifest.next_file_id)
    search = _Search(program, store, manifest, ranks, Lines(program, store, manifest, device), device, start)
    return [record for source in program.sources for record in search.of(source)]


@dataclass(frozen=True)
class _Search:
    program: Program
    store: Store
    manifest: Manifest
    ranks: Array
    lines: Lines
    device: str
    start: int

    def of(self, source: Source) -> Iterator[dict[str, Any]]:
        staged, segments = self._staged(source)
        rows = self._bearing([*staged, *self.lines.unstaged(source)])
        rows.sort(key=lambda row: (row["start"], 2 * JOURNAL_RANK if "line" in row else self.ranks[row["file"]]))
        wanted = {row["file"] for row in rows if "line" not in row}
        found = {
            file.id: (file.label, self.lines.of(file, segments)) for file in self.manifest.files if file.id in wanted
        }
        for position, row in enumerate(rows):
            if "line" in row:
                label, line = f"journal/{source.name}", row["line"]
            else:
                label, line = found[row["file"]][0], next(found[row["file"]][1].get(row["start"], iter(())), None)
            later = [_values(other) for other in rows[position + 1 :] if other["start"] == row["start"]]
            changed = any(other.get(name, value) != value for other in later for name, value in _values(row).items())
            yield {
                "file": label,
                "line": line,
                "start": to_datetime(row["start"], self.program.timezone),
                "values": _values(row),
                "outcome": "replaced" if changed else "repeated" if _values(row) in later else "used",
            }

    def _staged(self, source: Source) -> tuple[list[dict[str, Any]], set[str]]:
        """The device's rows on the day, or that carry into it, and the segments that the day's lie in."""
        staged = Staged(self.store.staged, Feed.of(source), self.manifest.segments, self.ranks)
        day, ids = day_of(self.start, self.program.timezone), IdRange(self.device, self.device + "\0")
        window, number = day_window(day, self.program.timezone), to_day_number(day)
        wanted = [*staged.batches(number, window), *staged.neighbours(number, window)]
        batches = [(segment, batch.number) for segment, batch in wanted if ids.meets(batch)]
        rows = [row for table in load_records(self.store.staged, batches, self.ranks, ids) for row in table.to_pylist()]
        if staged.carries and not any(row["start"] <= self.start for row in rows):
            rows += [row for table in staged.carried(number, window) if table for row in ids.select(table).to_pylist()]
        return rows, {segment for segment, _ in batches}

    def _bearing(self, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
        start, end = self.start, self.start + QUARTER
        first = max((row["start"] for row in rows if not row["duration"] and row["start"] <= start), default=start)
        readings = [row["start"] for row in rows if row.get("cumulative_kwh") is not None]
        last = min((time for time in readings if time >= end), default=end - 1)
        return [row for row in rows if row["start"] <= last and row["start"] + max(row["duration"], 1) > first]


def _values(row: dict[str, Any]) -> dict[str, Any]:
    numbers = {
        name: value
        for name, value in row.items()
        if name not in RECORD_KEYS.names and isinstance(value, float) and math.isfinite(value)
    }
    return {
        name: _WORDS[name](int(value)).name.lower() if name in _WORDS else float(f"{value:.7g}")
        for name, value in numbers.items()
    }

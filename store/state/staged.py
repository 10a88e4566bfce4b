"""Find and load the staged records that a stretch of time needs: its own, and those that carry into it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.inbox import name_order
from quarterhour.conversion.carry import earliest_known, latest_known
from quarterhour.conversion.feed import Feed
from quarterhour.schemas.arrays import Array, as_one_array, concat_tables, to_numpy
from quarterhour.schemas.clock import DAY, HOUR, Window
from quarterhour.schemas.records import DEAD_RANK, JOURNAL_RANK, device_codes
from quarterhour.schemas.vocabulary import Shape
from quarterhour.store.state.manifest import FileEntry, Segment
from quarterhour.store.state.segments import Batch, read_batches, read_index

_Part = tuple[int, int, str]  # a day number, a segment's position in the manifest, and its name


@dataclass(frozen=True)
class IdRange:
    """The device ids from `low` up to, but not including, `high`."""

    low: str = ""
    high: str | None = None

    def meets(self, batch: Batch) -> bool:
        return batch.last_id >= self.low and (self.high is None or batch.first_id < self.high)

    def select(self, records: pa.Table) -> pa.Table:
        if self == IdRange():
            return records
        ids = as_one_array(records["device_id"]).dictionary
        is_inside = to_numpy(pc.greater_equal(ids, self.low))
        if self.high is not None:
            is_inside = is_inside & to_numpy(pc.less(ids, self.high))
        return _keep(records, is_inside.take(device_codes(records)))


def file_ranks(files: Sequence[FileEntry], size: int) -> Array:
    """By file id, which file wins: the later arrival, then the later name, and after every file the journal."""
    ranks = np.full(size, DEAD_RANK, np.int32)
    readable = (file for file in files if not file.error)
    for position, file in enumerate(sorted(readable, key=lambda file: (file.arrival, name_order(file.label)))):
        ranks[file.id] = position + JOURNAL_RANK * file.is_journal
    return ranks


def load_records(folder: Path, batches: Sequence[tuple[str, int]], ranks: Array, ids: IdRange) -> list[pa.Table]:
    """Batches, given by segment and number, without the records of files that have since changed or gone."""
    numbers = defaultdict(list)
    for name, number in batches:
        numbers[name].append(number)
    if not numbers:
        return []
    records = concat_tables([read_batches(folder / name, wanted) for name, wanted in numbers.items()])
    return [ids.select(_keep(records, ranks.take(to_numpy(records["file"])) != DEAD_RANK))]


class Staged:
    """One source's segments."""

    def __init__(self, folder: Path, feed: Feed, segments: Sequence[Segment], ranks: Array) -> None:
        self._folder, self._feed = folder, feed
        self._indexes: dict[str, dict[tuple[int, bool], list[Batch]]] = {}
        self._known: list[tuple[frozenset[_Part], pa.Table]] = []  # recent answers of `_latest_in`
        self.update(segments, ranks)

    def update(self, segments: Sequence[Segment], ranks: Array) -> None:
        """Take in segments that have been added. Those already known must be unchanged."""
        self._ranks = ranks
        self._spans: dict[int, dict[_Part, Window]] = defaultdict(dict)
        self._carrying: dict[_Part, Window] = {}
        for position, segment in enumerate(s for s in segments if s.source == self._feed.name):
            for day, span in segment.spans.items():
                self._spans[day][day, position, segment.name] = Window(*span)
                if segment.carries:
                    self._carrying[day, position, segment.name] = Window(*span)

    @property
    def carries(self) -> bool:
        return bool(self._carrying)

    @property
    def days(self) -> set[int]:
        return set(self._spans)

    def batches(self, day: int, window: Window) -> list[tuple[str, Batch]]:
        """The batches with records in a window, which lies within the day."""
        return [(part[2], batch) for part in self._own(day, window) for batch in self._index(part, is_edges=False)]

    def neighbours(self, day: int, window: Window) -> list[tuple[str, Batch]]:
        """For a register, the other batches of that day and of those on either side. Only their readings count."""
        parts = self._beside(day) - set(self._own(day, window))
        return [(part[2], batch) for part in sorted(parts) for batch in self._index(part, is_edges=False)]

    def _beside(self, day: int) -> set[_Part]:
        return (
            {part for part in self._carrying if abs(part[0] - day) <= 1} if self._feed.shape is Shape.ENERGY else set()
        )

    def carried(self, day: int, window: Window) -> list[pa.Table]:
        """The records outside those batches that the window depends on."""
        own = {*self._own(day, window), *self._beside(day)}
        others = {part: span for part, span in self._carrying.items() if part not in own}
        before = frozenset(p for p, span in others.items() if p[0] < day or (p[0] == day and span.end <= window.start))
        if self._feed.shape is Shape.STATE_CHANGE:
            return [self._latest_in(before)] if before else []
        reach = round(self._feed.source.max_gap_hours * HOUR) + 2 * DAY
        near = sorted(
            p for p, span in others.items() if window.start - reach < span.end and span.start <= window.end + reach
        )
        sides = (
            (latest_known, [p for p in near if p in before]),
            (earliest_known, [p for p in near if p not in before]),
        )
        return [nearest(edges) for nearest, parts in sides for edges in self._edges(parts)]

    def _own(self, day: int, window: Window) -> list[_Part]:
        needs_whole_day = self._feed.source.absent == "zero"
        spans = self._spans.get(day, {}).items()
        return [
            part for part, span in spans if needs_whole_day or (span.start < window.end and span.end > window.start)
        ]

    def _latest_in(self, parts: frozenset[_Part]) -> pa.Table:
        """Each device's latest state. Time mostly moves forward, so this builds on an earlier answer."""
        usable = [known for known in self._known if known[0] <= parts]
        done, latest = max(usable, key=lambda known: len(known[0]), default=(frozenset(), None))
        for day in sorted({part[0] for part in parts - done}):
            edges = self._edges(sorted(part for part in parts - done if part[0] == day))
            latest = latest_known(concat_tables(edges if latest is None else [latest, *edges]))
        if done != parts:
            self._known = [*self._known[-3:], (parts, latest)]
        return latest

    def _edges(self, parts: Sequence[_Part]) -> list[pa.Table]:
        batches = [(part[2], batch.number) for part in parts for batch in self._index(part, is_edges=True)]
        return load_records(self._folder, batches, self._ranks, IdRange())

    def _index(self, part: _Part, is_edges: bool) -> list[Batch]:
        day, _, name = part
        if name not in self._indexes:
            self._indexes[name] = defaultdict(list)
            for batch in read_index(self._folder / name):
                self._indexes[name][batch.day, batch.is_edges].append(batch)
        return self._indexes[name].get((day, is_edges), [])


def _keep(records: pa.Table, is_kept: Array) -> pa.Table:
    return records if is_kept.all() else records.filter(is_kept)

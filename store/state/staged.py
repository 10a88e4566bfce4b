"""Find and load the staged records that a window of time needs.

A window needs the records that lie in it. It may also need records that carry into it from outside: each device's last
state before the window, or a register's nearest readings on both sides.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.inbox import name_order
from quarterhour.conversion.carry_over.records import earliest_known, latest_known
from quarterhour.conversion.feed import Feed
from quarterhour.schemas.arrays import Array, as_dictionary_array, concat_tables, to_numpy
from quarterhour.schemas.clock import DAY, HOUR, Window
from quarterhour.schemas.records import DEAD_RANK, JOURNAL_RANK, device_codes
from quarterhour.schemas.vocabulary import Shape
from quarterhour.store.state.manifest import FileEntry, Segment
from quarterhour.store.state.segments import SegmentBatch, read_batches, read_index

_CACHED_STATE_TABLES = 4  # how many recent results `StagedRecords._latest_states` keeps to build on
# A register's bad readings are found by comparing all of its readings from the day before a window to the day after.
# Those lie within this time of the window, and each may need another reading up to `max_gap_hours` further away.
_REGISTER_MARGIN = 2 * DAY


class _SegmentDay(NamedTuple):
    """The records that one segment has on one day. These sort by day, and then in the order of staging."""

    day: int
    position: int  # of the segment, among the source's segments in the manifest
    segment: str  # the segment's name


@dataclass(frozen=True)
class _LatestStates:
    """Each device's latest state in some segment days."""

    segment_days: frozenset[_SegmentDay]
    records: pa.Table


@dataclass(frozen=True)
class DeviceIdRange:
    """The device ids from `low` up to, but not including, `high`, in text order. The default range has every id."""

    low: str = ""
    high: str | None = None

    def overlaps(self, batch: SegmentBatch) -> bool:
        """True if the batch's range of ids overlaps this range."""
        return batch.last_id >= self.low and (self.high is None or batch.first_id < self.high)

    def select(self, records: pa.Table) -> pa.Table:
        """The records whose device id is in this range."""
        if self == DeviceIdRange():
            return records
        device_ids = as_dictionary_array(records["device_id"]).dictionary
        is_in_range = to_numpy(pc.greater_equal(device_ids, self.low))
        if self.high is not None:
            is_in_range = is_in_range & to_numpy(pc.less(device_ids, self.high))
        return _filter_rows(records, is_in_range.take(device_codes(records)))


def file_ranks(files: Sequence[FileEntry], size: int) -> Array:
    """An array of `size` ranks, indexed by file id. Where two files give the same record, the higher rank wins.

    A later arrival ranks higher, then a later name, and MQTT messages rank above every file. An id that belongs to no
    readable file in `files` gets `DEAD_RANK`.
    """
    ranks = np.full(size, DEAD_RANK, np.int32)
    readable = (file for file in files if not file.error)
    for position, file in enumerate(sorted(readable, key=lambda file: (file.arrival, name_order(file.label)))):
        ranks[file.id] = JOURNAL_RANK + position if file.is_journal else position
    return ranks


def load_records(folder: Path, batches: Sequence[tuple[str, int]], ranks: Array, ids: DeviceIdRange) -> list[pa.Table]:
    """Load staged records. Returns a list of one table, or an empty list if no batches are asked for.

    Args:
        folder: The folder of the segments, `Store.staged`.
        batches: The name of the segment and the number of the batch, for each batch to load.
        ranks: The result of `file_ranks`. The records of files that have changed or gone since staging are left out.
        ids: The devices whose records are wanted.
    """
    numbers_by_segment = defaultdict(list)
    for segment, number in batches:
        numbers_by_segment[segment].append(number)
    if not numbers_by_segment:
        return []
    records = concat_tables([read_batches(folder / name, numbers) for name, numbers in numbers_by_segment.items()])
    is_current = ranks.take(to_numpy(records["file"])) != DEAD_RANK
    return [ids.select(_filter_rows(records, is_current))]


class StagedRecords:
    """An index of one source's staged records, by day and time.

    To convert a window, load its `batches`, the register readings in its `neighbours`, and its `carried` records. In
    each of these methods `day` is a day number, and `window` lies within that day.

    Args:
        folder: The folder of the segments, `Store.staged`.
        feed: The source.
        segments: The manifest's segments. The segments of other sources are ignored.
        ranks: The result of `file_ranks`.
    """

    def __init__(self, folder: Path, feed: Feed, segments: Sequence[Segment], ranks: Array) -> None:
        self._folder = folder
        self._feed = feed
        self._indexes: dict[str, dict[tuple[int, bool], list[SegmentBatch]]] = {}  # the cache of `_index_of`
        self._cached_states: list[_LatestStates] = []
        self.update(segments, ranks)

    def update(self, segments: Sequence[Segment], ranks: Array) -> None:
        """Take the manifest's segments again after some were added. The known segments must be unchanged."""
        self._ranks = ranks
        self._spans_by_day: dict[int, dict[_SegmentDay, Window]] = defaultdict(dict)
        self._carrying_spans: dict[_SegmentDay, Window] = {}  # only of the segments whose records affect other days
        own_segments = (segment for segment in segments if segment.source == self._feed.name)
        for position, segment in enumerate(own_segments):
            for day, (start, end) in segment.spans.items():
                segment_day, span = _SegmentDay(day, position, segment.name), Window(start, end)
                self._spans_by_day[day][segment_day] = span
                if segment.carries:
                    self._carrying_spans[segment_day] = span

    @property
    def carries(self) -> bool:
        """True if the source has state changes or register readings, which affect days other than their own."""
        return bool(self._carrying_spans)

    @property
    def days(self) -> set[int]:
        """A new set with the numbers of the days on which the source has staged records."""
        return set(self._spans_by_day)

    def batches(self, day: int, window: Window) -> list[tuple[str, SegmentBatch]]:
        """The batches that may have records in the window, each with the name of its segment."""
        return self._batches_of(self._in_window(day, window), is_edges=False)

    def neighbours(self, day: int, window: Window) -> list[tuple[str, SegmentBatch]]:
        """For a source with registers, the day's other batches and the batches of the day before and the day after.

        Each batch comes with the name of its segment. The caller uses only the register readings in these batches.
        """
        segment_days = self._with_nearby_readings(day) - set(self._in_window(day, window))
        return self._batches_of(sorted(segment_days), is_edges=False)

    def carried(self, day: int, window: Window) -> list[pa.Table]:
        """Load the records that the window depends on, and that are in neither its `batches` nor its `neighbours`.

        For state changes, these are each device's latest earlier values. For registers, they are each device's nearest
        reading on either side.
        """
        already_loaded = {*self._in_window(day, window), *self._with_nearby_readings(day)}
        others = {key: span for key, span in self._carrying_spans.items() if key not in already_loaded}
        earlier = frozenset(
            key for key, span in others.items() if key.day < day or (key.day == day and span.end <= window.start)
        )
        if self._feed.shape is Shape.STATE_CHANGE:
            return [self._latest_states(earlier)] if earlier else []
        reach = round(self._feed.source.max_gap_hours * HOUR) + _REGISTER_MARGIN
        within_reach = sorted(
            key for key, span in others.items() if window.start - reach < span.end and span.start <= window.end + reach
        )
        before = [key for key in within_reach if key in earlier]
        after = [key for key in within_reach if key not in earlier]
        return [*map(latest_known, self._load_edges(before)), *map(earliest_known, self._load_edges(after))]

    def _in_window(self, day: int, window: Window) -> list[_SegmentDay]:
        """The segment days that overlap the window. If absent rows mean zero, any record of the day may matter."""
        needs_whole_day = self._feed.source.absent == "zero"
        spans = self._spans_by_day.get(day, {}).items()
        return [key for key, span in spans if needs_whole_day or (span.start < window.end and span.end > window.start)]

    def _with_nearby_readings(self, day: int) -> set[_SegmentDay]:
        """The segment days with register readings, from the day before `day` to the day after."""
        if self._feed.shape is not Shape.ENERGY:
            return set()
        return {key for key in self._carrying_spans if abs(key.day - day) <= 1}

    def _latest_states(self, segment_days: frozenset[_SegmentDay]) -> pa.Table:
        """Each device's latest state in one or more segment days.

        Callers mostly move forward in time. So this starts from the largest cached result that covers a subset of these
        segment days, and reads only the others.
        """
        usable = [cached for cached in self._cached_states if cached.segment_days <= segment_days]
        best = max(usable, key=lambda cached: len(cached.segment_days), default=None)
        if best and best.segment_days == segment_days:
            return best.records
        unread = segment_days - best.segment_days if best else segment_days
        states = [best.records] if best else []
        for day in sorted({key.day for key in unread}):
            edges = self._load_edges(sorted(key for key in unread if key.day == day))
            states = [latest_known(concat_tables([*states, *edges]))]
        self._cached_states = [*self._cached_states, _LatestStates(segment_days, states[0])][-_CACHED_STATE_TABLES:]
        return states[0]

    def _load_edges(self, segment_days: Sequence[_SegmentDay]) -> list[pa.Table]:
        """Load the days' edges: each device's last state of a day, or the first and last readings of its register."""
        batches = [(segment, batch.number) for segment, batch in self._batches_of(segment_days, is_edges=True)]
        return load_records(self._folder, batches, self._ranks, DeviceIdRange())

    def _batches_of(self, segment_days: Sequence[_SegmentDay], is_edges: bool) -> list[tuple[str, SegmentBatch]]:
        return [
            (key.segment, batch)
            for key in segment_days
            for batch in self._index_of(key.segment).get((key.day, is_edges), [])
        ]

    def _index_of(self, segment: str) -> dict[tuple[int, bool], list[SegmentBatch]]:
        """A segment's batches by day and `is_edges`. Each segment's index is read only once."""
        if segment not in self._indexes:
            self._indexes[segment] = defaultdict(list)
            for batch in read_index(self._folder / segment):
                self._indexes[segment][batch.day, batch.is_edges].append(batch)
        return self._indexes[segment]


def _filter_rows(records: pa.Table, is_kept: Array) -> pa.Table:
    """The rows that `is_kept` marks. The table is not copied if every row is kept."""
    return records if is_kept.all() else records.filter(is_kept)

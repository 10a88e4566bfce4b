"""A day that the stream writes, a block at a time. Its ungated intervals and profiles wait in scratch files."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path

import pyarrow as pa

from quarterhour.conversion.convert import Context, convert
from quarterhour.conversion.output import to_table
from quarterhour.expectations.holds import apply_holds, hold_key
from quarterhour.expectations.profiles.devices import merge_profiles, profile_devices, with_changes_between_hours
from quarterhour.pipelines.stream.publish.dirty import blocks_of
from quarterhour.pipelines.stream.publish.records import LiveRecords
from quarterhour.schemas.arrays import concat_tables
from quarterhour.schemas.clock import Window, day_window
from quarterhour.schemas.findings import Verdict
from quarterhour.store.dataset import LIVE_PREFIX, publish_day, replace_part, write_intervals
from quarterhour.store.disk import remove
from quarterhour.store.layout import Store
from quarterhour.store.state.tables import read_table, write_table

RECENT_BLOCKS = 2  # late records mostly fall in these, so the profile of the blocks before them is kept merged


class LiveDay:
    def __init__(self, store: Store, day: date, zone: str) -> None:
        self._store, self.day, self._zone = store, day, zone
        self._scratch = store.work / f"live-{day}"
        self._filled: set[Window] = set()
        self._unwritten: set[Window] = set()
        self._merged: tuple[list[Window], list[pa.Table]] = ([], [])
        self._held: object = None
        self._is_taken_over = False
        remove(self._scratch)
        self._scratch.mkdir()

    @property
    def is_intact(self) -> bool:
        """A sweep empties the work folder."""
        return self._scratch.exists()

    def discard(self) -> None:
        remove(self._scratch)

    def compute(self, starts: set[int], seen: LiveRecords, context: Context, until: Mapping[str, int]) -> None:
        """The blocks that begin at `starts`; the first time, all. `until` ends the intervals of sources with topics."""
        midnight = day_window(self.day, self._zone).start
        for block in blocks_of(self.day, self._zone):
            if self._is_taken_over and block.start not in starts:
                continue
            names = [name for name in seen.feeds if block.start < until.get(name, block.end)]
            records = {name: table for name in names if (table := seen.around(name, block))}
            tables, profiles = [], []
            for source in convert(records, block, context):
                quarters = source.quarters
                quarters = quarters[quarters.start < until.get(source.devices["source"][0].as_py(), block.end)]
                if len(quarters):
                    tables.append(to_table(source.devices, quarters))
                    profiles.append(profile_devices(source.devices, quarters, midnight))
            if tables:
                write_table(self._path(block, "intervals"), concat_tables(tables), durable=False)
                write_table(self._path(block, "profile"), concat_tables(profiles), durable=False)
            self._filled = self._filled | {block} if tables else self._filled - {block}
            self._unwritten.add(block)
            if block in self._merged[0]:
                self._merged = ([], [])

    def profile(self) -> pa.Table | None:
        """Of the day so far."""
        blocks, merged = self._merged
        others = sorted(self._filled - set(blocks))
        if older := others[:-RECENT_BLOCKS]:
            merged = self._merge(merged, older)
            self._merged = ([*blocks, *older], merged)
        merged = self._merge(merged, others[-RECENT_BLOCKS:])
        return with_changes_between_hours(merged[0]) if merged else None

    def _merge(self, merged: list[pa.Table], blocks: Sequence[Window]) -> list[pa.Table]:
        """One at a time, which bounds the memory."""
        for block in blocks:
            merged = [merge_profiles([*merged, read_table(self._path(block, "profile"))])]
        return merged

    def publish(self, holds: Sequence[Verdict]) -> Iterator[tuple[Window, pa.Table | None, pa.Table | None]]:
        """Write what has changed, and give each such block with what passed and what is held.

        The first time, the whole day replaces what a backfill or an earlier stream published.
        """
        held_days = hold_key([hold for hold in holds if not hold.held_flag])
        blocks = sorted(self._unwritten | (self._filled if held_days != self._held else set()))
        if not self._is_taken_over:
            folders = self._scratch / "passed", self._scratch / "held"
            for block in sorted(self._filled):
                for table, folder in zip(self._split(block, holds), folders, strict=True):
                    if table:
                        write_intervals(table, folder / self._name(block))
            publish_day(self._store, self.day, *folders)
        for block in blocks:
            passed, held = self._split(block, holds)
            if self._is_taken_over:
                replace_part(self._store, self.day, self._name(block), passed, held)
            yield block, passed, held
        self._unwritten, self._held, self._is_taken_over = set(), held_days, True

    def _split(self, block: Window, holds: Sequence[Verdict]) -> tuple[pa.Table | None, pa.Table | None]:
        return apply_holds(read_table(self._path(block, "intervals")), holds) if block in self._filled else (None, None)

    def _name(self, block: Window) -> str:
        return f"{LIVE_PREFIX}{blocks_of(self.day, self._zone).index(block):02}.parquet"

    def _path(self, block: Window, kind: str) -> Path:
        return self._scratch / f"{block.start}-{kind}.arrow"

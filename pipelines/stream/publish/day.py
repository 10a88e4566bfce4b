"""A day that the stream writes to the store, a block at a time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path

import pyarrow as pa

from quarterhour.conversion.convert import ConversionContext
from quarterhour.expectations.holds import apply_holds, digest_of_holds
from quarterhour.expectations.profiles.devices import merge_profiles, with_changes_between_hours
from quarterhour.pipelines.convert_day import convert_day
from quarterhour.pipelines.stream.publish.blocks import CheckedBlock, blocks_of
from quarterhour.pipelines.stream.publish.records import LiveRecords
from quarterhour.schemas.clock import Window
from quarterhour.schemas.findings import Verdict
from quarterhour.store.dataset import LIVE_PREFIX, publish_day, replace_day_file, write_intervals
from quarterhour.store.disk import remove
from quarterhour.store.layout import Store
from quarterhour.store.state.tables import read_table, write_table

RECENT_BLOCKS = 2  # late records mostly fall in the latest blocks, so the profile of the older blocks is kept merged


class LiveDay:
    """Each round calls `compute`, has the `profile` judged, and passes the holds to `write_to_store`.

    Each block's unchecked intervals and its profile are kept in scratch files, so that a later hold can be applied to
    them without converting them again. The first round computes the whole day, and replaces what a backfill or an
    earlier stream has stored. Later rounds replace single blocks.
    """

    def __init__(self, store: Store, day: date, zone: str) -> None:
        self._store, self._day, self._zone = store, day, zone
        self._blocks_with_intervals: set[Window] = set()
        self._unwritten_blocks: set[Window] = set()  # computed, and not yet written to the store
        self._older_blocks: set[Window] = set()
        self._older_profile: pa.Table | None = None  # the merged profile of `_older_blocks`
        self._written_holds_key: str | None = None  # identifies the holds that the stored blocks allow for
        self._has_replaced_stored_day = False
        self._scratch = store.work / f"live-{day}"
        remove(self._scratch)
        self._scratch.mkdir()

    @property
    def has_scratch_files(self) -> bool:
        """False once a sweep of the store has emptied the work folder. The object is then of no more use."""
        return self._scratch.exists()

    def delete_scratch_files(self) -> None:
        remove(self._scratch)

    def compute(
        self, starts: set[int], records: LiveRecords, context: ConversionContext, until: Mapping[str, int]
    ) -> None:
        """Convert the blocks that begin at `starts`, or in the first round every block of the day.

        `until` has, for each source with a topic, the time at which its closed intervals end. Later ones are left out.
        """
        for block in blocks_of(self._day, self._zone):
            if self._has_replaced_stored_day and block.start not in starts:
                continue
            sources = [source for source in records.feeds if block.start < until.get(source, block.end)]
            by_source = {source: table for source in sources if (table := records.needed_for(source, block))}
            converted = convert_day(self._day, by_source, context, block).cut_off_at(until)
            if converted.has_intervals:
                write_table(self._scratch_file(block, "intervals"), converted.intervals(), durable=False)
                write_table(self._scratch_file(block, "profile"), converted.profile(), durable=False)
                self._blocks_with_intervals.add(block)
            else:
                self._blocks_with_intervals.discard(block)
            self._unwritten_blocks.add(block)
            if block in self._older_blocks:
                self._older_blocks, self._older_profile = set(), None

    def profile(self) -> pa.Table | None:
        """The profile of the day so far, with a row for each device, or None if the day has no intervals."""
        unmerged = sorted(self._blocks_with_intervals - self._older_blocks)
        older, recent = unmerged[:-RECENT_BLOCKS], unmerged[-RECENT_BLOCKS:]
        self._older_profile = self._merge_profiles(self._older_profile, older)
        self._older_blocks.update(older)
        profile = self._merge_profiles(self._older_profile, recent)
        return None if profile is None else with_changes_between_hours(profile)

    def _merge_profiles(self, merged: pa.Table | None, blocks: Sequence[Window]) -> pa.Table | None:
        """Add the blocks' profiles to `merged`. They are read one at a time, to bound the memory."""
        for block in blocks:
            of_block = read_table(self._scratch_file(block, "profile"))
            merged = merge_profiles([of_block] if merged is None else [merged, of_block])
        return merged

    def write_to_store(self, holds: Sequence[Verdict]) -> Iterator[CheckedBlock]:
        """Write the blocks that have been computed, or whose holds have changed, and yield each after writing it."""
        # A hold with a flag applies to the intervals with that flag, so it changes only in a block that was computed.
        holds_key = digest_of_holds([hold for hold in holds if not hold.held_flag])
        changed_blocks = set(self._unwritten_blocks)
        if holds_key != self._written_holds_key:
            changed_blocks |= self._blocks_with_intervals
        if not self._has_replaced_stored_day:
            self._replace_stored_day(holds)
        for block in sorted(changed_blocks):
            checked = self._apply_holds(block, holds)
            if self._has_replaced_stored_day:
                replace_day_file(self._store, self._day, self._stored_file_name(block), checked.passed, checked.held)
            yield checked
        self._unwritten_blocks = set()
        self._written_holds_key = holds_key
        self._has_replaced_stored_day = True

    def _replace_stored_day(self, holds: Sequence[Verdict]) -> None:
        passed_folder, held_folder = self._scratch / "passed", self._scratch / "held"
        for block in sorted(self._blocks_with_intervals):
            checked = self._apply_holds(block, holds)
            if checked.passed:
                write_intervals(checked.passed, passed_folder / self._stored_file_name(block))
            if checked.held:
                write_intervals(checked.held, held_folder / self._stored_file_name(block))
        publish_day(self._store, self._day, passed_folder, held_folder)

    def _apply_holds(self, block: Window, holds: Sequence[Verdict]) -> CheckedBlock:
        if block not in self._blocks_with_intervals:
            return CheckedBlock(block.start, passed=None, held=None)
        passed, held = apply_holds(read_table(self._scratch_file(block, "intervals")), holds)
        return CheckedBlock(block.start, passed, held)

    def _stored_file_name(self, block: Window) -> str:
        return f"{LIVE_PREFIX}{blocks_of(self._day, self._zone).index(block):02}.parquet"

    def _scratch_file(self, block: Window, kind: str) -> Path:
        return self._scratch / f"{block.start}-{kind}.arrow"

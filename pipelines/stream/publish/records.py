"""All the records that the stream can see: those staged in the store, and the journal's tail in memory."""

from __future__ import annotations

import logging
import time
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from quarterhour.connectors.inbox import signature
from quarterhour.connectors.records.from_sheet import ParsedSheet
from quarterhour.connectors.reference.tables import read_reference
from quarterhour.connectors.tables.sheet import Rejection
from quarterhour.conversion.carry import carrying
from quarterhour.conversion.feed import Feed
from quarterhour.conversion.outages import HourlyActivity, hash_ids
from quarterhour.conversion.ratings import Roster
from quarterhour.pipelines.staging.bundle import Bundle, BundleResult, stage_bundle
from quarterhour.pipelines.staging.file_entries import manufacturers_in
from quarterhour.pipelines.staging.files import read_inputs
from quarterhour.pipelines.staging.inputs import sealed_inputs
from quarterhour.pipelines.staging.read_settings import SettingsByInput
from quarterhour.schemas.arrays import concat_tables, replace_column, to_numpy
from quarterhour.schemas.clock import Window, day_numbers, day_of, day_window, to_day_number
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.records import JOURNAL_RANK
from quarterhour.schemas.vocabulary import Shape
from quarterhour.store.journal import SEAL_BYTES, SEAL_MESSAGES, Journal, sealed_label
from quarterhour.store.layout import Store
from quarterhour.store.rejected import write_rejected
from quarterhour.store.state.manifest import Manifest
from quarterhour.store.state.staged import IdRange, Staged, file_ranks, load_records

log = logging.getLogger("quarterhour.stream")
MOST_REJECTIONS = 5000  # in the tail, whose file of them is rewritten for each new one


class LiveRecords:
    """Good until another process changes the store, or a user the program's tables. Use it under the writer's lock.

    Unless it `owns_state`, what it stages is known to itself alone, and goes with the next sweep.
    """

    def __init__(
        self, program: Program, store: Store, journal: Journal, owns_state: bool, reference: Reference | None = None
    ) -> None:
        self.program, self._store, self._journal = program, store, journal
        self._inputs = signature(program.file, *program.reference_files)
        self.reference = reference or read_reference(program, log.warning)
        self.feeds = {source.name: Feed.of(source) for source in program.sources}
        self._seen = signature(store.state / "manifest.json")  # first, since a backfill saves it without this lock
        self.manifest, self.has_unsaved = Manifest.load(store), False
        if owns_state:
            self.manifest.sweep(store)
        self._staged = {name: Staged(store.staged, feed, [], np.zeros(0)) for name, feed in self.feeds.items()}
        self._spellings: set[str] = set()
        self.seal(journal.last, owns_state)

    @property
    def is_current(self) -> bool:
        is_same = self._inputs == signature(self.program.file, *self.program.reference_files)
        return (
            is_same
            and self._seen == signature(self._store.state / "manifest.json")
            and self._sealed == self._journal.sealed
        )

    @property
    def is_full(self) -> bool:
        rejections = sum(map(len, self._rejected.values()))
        return self._last - self._sealed >= SEAL_MESSAGES or self._bytes >= SEAL_BYTES or rejections >= MOST_REJECTIONS

    def seal(self, through: int, owns_state: bool) -> None:
        """Seal the journal, and stage its files as a backfill would. That empties the tail."""
        self._journal.seal(through)
        manifest, self.read_settings = (
            self.manifest,
            SettingsByInput(self.program, self.reference, int(time.time() * 1000)),
        )
        lost = manifest.lost_files(self._store)
        kept = [
            file
            for file in manifest.files
            if not (file.is_journal and file.source in self.feeds)
            or (file.id not in lost and file.settings == self.read_settings.digest(file.source, None))
        ]
        known = {file.key for file in kept}
        sealed = (item for source in self.program.sources for item in sealed_inputs(self._store, source))
        if inputs := [item for item in sealed if item.key not in known]:
            manifest.keep_only(
                [*kept, *read_inputs(self.program, self._store, manifest, inputs, self.read_settings, self)]
            )
            self.has_unsaved = not owns_state
            if owns_state:
                manifest.save(self._store)
        if owns_state:
            self._seen = signature(self._store.state / "manifest.json")
        self.activity = {name: manifest.activity(name) for name in self.feeds}
        self.ranks = np.append(file_ranks(manifest.files, manifest.next_file_id), np.int32(2 * JOURNAL_RANK - 1))
        for staged in self._staged.values():
            staged.update([segment for segment in manifest.segments if lost.isdisjoint(segment.files)], self.ranks)
        self._tail: dict[str, list[pa.Table]] = defaultdict(list)
        self._rejected: dict[str, list[Rejection]] = defaultdict(list)
        self._last = self._sealed = self._journal.sealed
        self._bytes = 0
        self._spellings.update(manifest.spellings)
        self.roster = Roster(self.program, self.reference, sorted(self._spellings))

    def read(self, bundles: Sequence[Bundle]) -> list[BundleResult]:
        return [stage_bundle(bundle, self._store, self.program.timezone) for bundle in bundles]

    def add(self, source: str, parsed: ParsedSheet, last: int, size: int) -> None:
        """Take in the messages up to `last`, but for those that have been sealed and staged meanwhile."""
        self._last, self._bytes = max(self._last, last), self._bytes + size
        if (records := parsed.records.filter(parsed.lines > self._sealed)).num_rows:
            if self.feeds[source].shape is Shape.STATE_CHANGE:
                self.activity[source] = HourlyActivity.join(
                    [self.activity[source], HourlyActivity.of(hash_ids(records), to_numpy(records["start"]))]
                )
            tail = self._tail[source]
            tail.append(replace_column(records, "file", np.full(records.num_rows, len(self.ranks) - 1, np.int32)))
            tail[:] = [concat_tables(tail)] if len(tail) > 100 else tail
        if not self._spellings.issuperset(names := manufacturers_in(records)):
            self._spellings.update(names)
            self.roster = Roster(self.program, self.reference, sorted(self._spellings))
        if rejected := [rejection for rejection in parsed.rejected if rejection.line > self._sealed]:
            self._rejected[source] += rejected
            write_rejected(self._store, source, sealed_label(source, self._sealed + 1), self._rejected[source])

    def days(self, source: str) -> set[int]:
        """The day numbers on which the source has records."""
        days = self._staged[source].days
        for records in self._tail[source]:
            start, duration = to_numpy(records["start"]), to_numpy(records["duration"])
            firsts, lasts = (
                day_numbers(time, self.program.timezone) for time in (start, start + np.maximum(duration - 1, 0))
            )
            days.update(np.unique(firsts).tolist())
            for first, last in set(zip(firsts[lasts > firsts].tolist(), lasts[lasts > firsts].tolist(), strict=True)):
                days.update(range(first, last + 1))
        return days

    def around(self, source: str, window: Window) -> pa.Table | None:
        """The records that a window within one day depends on, and perhaps some more."""
        day, staged = day_of(window.start, self.program.timezone), self._staged[source]
        batches = [(name, batch.number) for name, batch in staged.batches(to_day_number(day), window)]
        beside = [(name, batch.number) for name, batch in staged.neighbours(to_day_number(day), window)]
        tables = [
            *(
                carrying(table, Shape.ENERGY)
                for table in load_records(self._store.staged, beside, self.ranks, IdRange())
            ),
            *staged.carried(to_day_number(day), window),
            *load_records(self._store.staged, batches, self.ranks, IdRange()),
        ]
        if not (tables := [*tables, *self._tail[source]]):
            return None
        records = concat_tables(tables)
        if self.feeds[source].source.absent == "zero":
            window = day_window(day, self.program.timezone)
        start, duration = to_numpy(records["start"]), to_numpy(records["duration"])
        return records.filter((duration == 0) | ((start < window.end) & (start + duration > window.start)))

"""All the records that the stream converts from: those staged in the store, and the journal's tail in memory.

The *tail* is the messages that are still in the journal's database. *Sealing* moves them into Parquet files, which are
then staged like any other input.
"""

from __future__ import annotations

import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from quarterhour.connectors.inbox import signature
from quarterhour.connectors.records.from_sheet import ParsedSheet
from quarterhour.connectors.reference.tables import read_reference
from quarterhour.connectors.tables.sheet import Rejection
from quarterhour.conversion.carry_over.outages import HourlyActivity, hash_ids
from quarterhour.conversion.carry_over.records import carry_over_records
from quarterhour.conversion.devices.roster import Roster
from quarterhour.conversion.feed import Feed
from quarterhour.pipelines.staging.bundle import Bundle, BundleResult, stage_bundle
from quarterhour.pipelines.staging.file_entries import manufacturers_in
from quarterhour.pipelines.staging.files import read_inputs
from quarterhour.pipelines.staging.inputs import sealed_inputs
from quarterhour.pipelines.staging.read_settings import SettingsByInput
from quarterhour.schemas.arrays import concat_tables, replace_column, to_numpy
from quarterhour.schemas.clock import SECOND, Window, day_numbers, day_of, day_window, to_day_number
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.records import JOURNAL_RANK
from quarterhour.schemas.vocabulary import Shape
from quarterhour.store.journal import SEAL_BYTES, SEAL_MESSAGES, Journal, sealed_label
from quarterhour.store.layout import Store
from quarterhour.store.rejected import write_rejected
from quarterhour.store.state.manifest import FileEntry, Manifest
from quarterhour.store.state.staged import DeviceIdRange, StagedRecords, file_ranks, load_records

log = logging.getLogger("quarterhour.stream")

MOST_TAIL_REJECTIONS = 5000  # the tail's file of rejections is written anew for each new rejection
MOST_TAIL_TABLES = 100  # more tables than this, of one source, are joined into one
TAIL_RANK = 2 * JOURNAL_RANK - 1  # the highest rank, so that the tail's records win over those of every file


class LiveRecords:
    """The records, with the program and the manifest that they were read under. Use it under the `writer` lock.

    The object must be replaced once `is_current` is False. While a backfill has the `state` lock, the stream cannot
    save the manifest. What it stages then is known to this object alone, and the next sweep of the store deletes it.
    """

    def __init__(
        self, program: Program, store: Store, journal: Journal, has_state_lock: bool, reference: Reference | None = None
    ) -> None:
        """`reference` holds the program's tables, such as the enrollment. They are read if it is not given."""
        self.program, self._store, self._journal = program, store, journal
        self._loaded_program_signature = self._program_signature()
        self.reference = reference or read_reference(program, log.warning)
        self.feeds = {source.name: Feed.of(source) for source in program.sources}
        # The signature is taken before the manifest is read, since a backfill saves it without the `writer` lock.
        self._loaded_manifest_signature = self._manifest_signature()
        self.manifest = Manifest.load(store)
        self.has_unsaved_manifest = False
        if has_state_lock:
            self.manifest.sweep(store)
        self._staged = {name: StagedRecords(store.staged, feed, [], np.zeros(0)) for name, feed in self.feeds.items()}
        self._manufacturer_spellings: set[str] = set()
        self.seal(journal.last_sequence, has_state_lock)

    @property
    def is_current(self) -> bool:
        """False once a user has edited the program or its tables, or another process has changed the store."""
        return (
            self._loaded_program_signature == self._program_signature()
            and self._loaded_manifest_signature == self._manifest_signature()
            and self._last_sealed == self._journal.last_sealed_sequence
        )

    @property
    def is_tail_full(self) -> bool:
        return (
            self._last_added - self._last_sealed >= SEAL_MESSAGES
            or self._tail_bytes >= SEAL_BYTES
            or sum(map(len, self._tail_rejections.values())) >= MOST_TAIL_REJECTIONS
        )

    def _program_signature(self) -> str:
        return signature(self.program.file, *self.program.reference_files)

    def _manifest_signature(self) -> str:
        return signature(self._store.state / "manifest.json")

    def seal(self, through: int, has_state_lock: bool) -> None:
        """Seal the journal up to the sequence number `through`, stage the sealed files, and empty the tail."""
        self._journal.seal(through)
        manifest = self.manifest
        self.read_settings = SettingsByInput(self.program, self.reference, int(time.time() * SECOND))
        lost_file_ids = manifest.ids_of_lost_files(self._store)
        self._stage_sealed_files(lost_file_ids, has_state_lock)
        if has_state_lock:
            self._loaded_manifest_signature = self._manifest_signature()

        self.activity = {name: manifest.activity(name) for name in self.feeds}
        # The ranks are by file id. The tail counts as one more file, with the last id.
        self.ranks = np.append(file_ranks(manifest.files, manifest.next_file_id), np.int32(TAIL_RANK))
        segments = [segment for segment in manifest.segments if lost_file_ids.isdisjoint(segment.files)]
        for staged in self._staged.values():
            staged.update(segments, self.ranks)
        self._update_roster(manifest.spellings)

        self._tail: dict[str, list[pa.Table]] = defaultdict(list)  # by source
        self._tail_rejections: dict[str, list[Rejection]] = defaultdict(list)
        self._tail_bytes = 0
        self._last_added = self._last_sealed = self._journal.last_sealed_sequence  # sequence numbers

    def _stage_sealed_files(self, lost_file_ids: set[int], has_state_lock: bool) -> None:
        """Stage the journal's files that are new, whose staged records are lost, or whose settings have changed."""

        def needs_staging_again(file: FileEntry) -> bool:
            if not file.is_journal or file.source not in self.feeds:
                return False
            return file.id in lost_file_ids or file.settings != self.read_settings.digest(file.source, None)

        kept_files = [file for file in self.manifest.files if not needs_staging_again(file)]
        kept_keys = {file.key for file in kept_files}
        sealed = (item for source in self.program.sources for item in sealed_inputs(self._store, source))
        inputs = [item for item in sealed if item.key not in kept_keys]
        if not inputs:
            return
        reader = _InProcessReader(self._store, self.program.timezone)
        new_files = read_inputs(self.program, self._store, self.manifest, inputs, self.read_settings, reader)
        self.manifest.replace_files([*kept_files, *new_files])
        self.has_unsaved_manifest = not has_state_lock
        if has_state_lock:
            self.manifest.save(self._store)

    def _update_roster(self, manufacturer_spellings: Iterable[str]) -> None:
        self._manufacturer_spellings.update(manufacturer_spellings)
        self.roster = Roster(self.program, self.reference, sorted(self._manufacturer_spellings))

    def add(self, source: str, parsed: ParsedSheet, last_sequence: int, payload_bytes: int) -> None:
        """Add a source's parsed messages to the tail, except for those that have been sealed since they were read.

        A message's sequence number stands in `parsed` as its line.
        """
        self._last_added = max(self._last_added, last_sequence)
        self._tail_bytes += payload_bytes
        records = parsed.records.filter(parsed.lines > self._last_sealed)
        if records.num_rows:
            self._add_to_tail(source, records)
        if not self._manufacturer_spellings.issuperset(spellings := manufacturers_in(records)):
            self._update_roster(spellings)
        if rejections := [rejection for rejection in parsed.rejected if rejection.line > self._last_sealed]:
            self._tail_rejections[source] += rejections
            future_file = sealed_label(source, self._last_sealed + 1)
            write_rejected(self._store, source, future_file, self._tail_rejections[source])

    def _add_to_tail(self, source: str, records: pa.Table) -> None:
        if self.feeds[source].shape is Shape.STATE_CHANGE:
            new_activity = HourlyActivity.of(hash_ids(records), to_numpy(records["start"]))
            self.activity[source] = HourlyActivity.join([self.activity[source], new_activity])
        tail_file_id = len(self.ranks) - 1
        self._tail[source].append(replace_column(records, "file", np.full(records.num_rows, tail_file_id, np.int32)))
        if len(self._tail[source]) > MOST_TAIL_TABLES:
            self._tail[source] = [concat_tables(self._tail[source])]

    def days_with_records(self, source: str) -> set[int]:
        """The day numbers of the local days that the source's records cover."""
        days, zone = self._staged[source].days, self.program.timezone
        for records in self._tail[source]:
            start, duration = to_numpy(records["start"]), to_numpy(records["duration"])
            first_day = day_numbers(start, zone)
            last_day = day_numbers(start + np.maximum(duration - 1, 0), zone)
            days.update(np.unique(first_day).tolist())
            spans_days = last_day > first_day
            for first, last in set(zip(first_day[spans_days].tolist(), last_day[spans_days].tolist(), strict=True)):
                days.update(range(first, last + 1))
        return days

    def needed_for(self, source: str, window: Window) -> pa.Table | None:
        """The source's records that the intervals of a window depend on, and perhaps some more, or None if it has none.

        The window must lie within one local day.
        """
        day = day_of(window.start, self.program.timezone)
        tables = [*self._load_staged(source, to_day_number(day), window), *self._tail[source]]
        if not tables:
            return None
        records = concat_tables(tables)
        if self.feeds[source].source.absent == "zero":  # any row of a device's day gives it zeros in the window
            window = day_window(day, self.program.timezone)
        start, duration = to_numpy(records["start"]), to_numpy(records["duration"])
        is_instant = duration == 0  # a state change or a register reading, which can reach into the window
        return records.filter(is_instant | ((start < window.end) & (start + duration > window.start)))

    def _load_staged(self, source: str, day_number: int, window: Window) -> list[pa.Table]:
        staged, folder = self._staged[source], self._store.staged
        own_batches = [(segment, batch.number) for segment, batch in staged.batches(day_number, window)]
        nearby_batches = [(segment, batch.number) for segment, batch in staged.neighbours(day_number, window)]
        nearby_records = load_records(folder, nearby_batches, self.ranks, DeviceIdRange())
        return [
            *(carry_over_records(table, Shape.ENERGY) for table in nearby_records),
            *staged.carried(day_number, window),
            *load_records(folder, own_batches, self.ranks, DeviceIdRange()),
        ]


@dataclass(frozen=True)
class _InProcessReader:
    """Stages bundles one after the other, where a backfill would hand them to Beam's workers."""

    store: Store
    zone: str

    def read(self, bundles: Sequence[Bundle]) -> list[BundleResult]:
        return [stage_bundle(bundle, self.store, self.zone) for bundle in bundles]

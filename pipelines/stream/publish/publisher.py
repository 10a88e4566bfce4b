"""Take in new records, move the watermarks, and convert, check and publish the blocks that have closed or changed."""

from __future__ import annotations

import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date

import numpy as np
import pyarrow as pa

from quarterhour.connectors.validation import validate_sources
from quarterhour.conversion.carry_over.outages import find_outages
from quarterhour.conversion.convert import ConversionContext
from quarterhour.pipelines.stream.batches import ParsedBatch, ParsedMessages
from quarterhour.pipelines.stream.metrics import Metrics
from quarterhour.pipelines.stream.output_topics import OutgoingMessage
from quarterhour.pipelines.stream.publish.affected import windows_changed_by, windows_with_intervals
from quarterhour.pipelines.stream.publish.backfilled import (
    digests_of_backfilled_days,
    is_written_by_stream,
    read_stored_blocks,
)
from quarterhour.pipelines.stream.publish.blocks import CheckedBlock, block_starts
from quarterhour.pipelines.stream.publish.checkpoint import Checkpoint
from quarterhour.pipelines.stream.publish.checks.findings import record_judgement
from quarterhour.pipelines.stream.publish.checks.gate import LiveGate
from quarterhour.pipelines.stream.publish.checks.silences import SilenceMonitor
from quarterhour.pipelines.stream.publish.day import LiveDay
from quarterhour.pipelines.stream.publish.interval_messages import queue_changed_intervals
from quarterhour.pipelines.stream.publish.records import LiveRecords
from quarterhour.pipelines.stream.publish.watermark import SourceClock
from quarterhour.schemas.arrays import distinct_values, to_list, to_numpy
from quarterhour.schemas.clock import MINUTE, QUARTER, SECOND, Window, day_of, to_datetime
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.file import load_program
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import count_in_words
from quarterhour.store.disk import digest
from quarterhour.store.journal import Journal
from quarterhour.store.layout import Store
from quarterhour.store.outbox import Outbox

log = logging.getLogger("quarterhour.stream")

RESTATE_DELAY_SECONDS = 1.0  # late records are gathered for this long after a round, and then restated together
CHECKPOINT_SECONDS = 10.0  # an idle stream saves its clocks this often
MOST_LIVE_DAYS = 3  # the days whose scratch files are kept. Any other day is computed whole when it next changes


class IntervalPublisher:
    """The caller holds the store's `writer` lock while it makes this object, and during `process`.

    `has_state_lock` says whether the caller holds the `state` lock too. It is False while a backfill is running.
    """

    def __init__(
        self, program: Program, store: Store, journal: Journal, outbox: Outbox, metrics: Metrics, has_state_lock: bool
    ) -> None:
        assert program.mqtt
        self._store, self._journal, self._outbox, self._metrics = store, journal, outbox, metrics
        self._zone = program.timezone
        self._lateness_ms = round(program.mqtt.lateness_seconds * SECOND)
        self._longest_clock_step_ms = round(program.mqtt.max_clock_lead_minutes * MINUTE)
        self.checkpoint = Checkpoint.model_validate_json(outbox.checkpoint() or "{}")
        saved_clocks = self.checkpoint.clocks
        self.checkpoint.clocks = {
            source.name: saved_clocks.get(source.name, SourceClock()) for source in program.sources if source.topic
        }
        self.records = LiveRecords(program, store, journal, has_state_lock)
        self._silences = SilenceMonitor(self.checkpoint, self.records)
        self._published_at = self._saved_at = 0.0  # monotonic times
        self._catch_up_with_store()

    def advance_idle_clocks(self, batch: ParsedBatch) -> None:
        """Let time pass for the sources that sent nothing in a batch. This needs no lock."""
        now = _now_ms()
        for source, clock in self.checkpoint.clocks.items():
            if source not in batch.by_source:
                clock.advance_while_idle(batch.listening_ms, now)
            if clock.time:
                watermark = clock.time - self._lateness_ms
                self._metrics.lag.labels(source).set((now - watermark) / SECOND)
        # If the batch has messages, `process` looks for silences once it knows whom the messages are from.
        messages = [] if batch.by_source else self._silences.check(self.records.program, batch.listening_ms, now)
        if messages or batch.is_final or time.monotonic() - self._saved_at > CHECKPOINT_SECONDS:
            self._save_checkpoint(messages)

    def has_work(self, batch: ParsedBatch) -> bool:
        """True if the batch must be passed to `process`. This needs no lock."""
        clocks = self.checkpoint.clocks.values()
        can_close_intervals = any(clock.closable_until(self._lateness_ms) > clock.closed for clock in clocks)
        has_blocks_to_compute = bool(self.checkpoint.blocks_to_compute)
        return batch.has_messages or can_close_intervals or has_blocks_to_compute or not self.records.is_current

    def process(self, batch: ParsedBatch, has_state_lock: bool) -> None:
        """Take in a batch, and publish the intervals that have closed or changed."""
        checkpoint = self.checkpoint
        if not self.records.is_current or (has_state_lock and self.records.has_unsaved_manifest):
            self._reload(has_state_lock)
        if has_state_lock:
            # No backfill is running, and the reload above has dealt with the blocks that were published during one.
            checkpoint.beside_backfill.clear()
        self._take_in(batch)

        has_closed_intervals = self._close_intervals()
        is_time_to_restate = batch.is_final or time.monotonic() - self._published_at > RESTATE_DELAY_SECONDS
        if has_closed_intervals or (checkpoint.blocks_to_compute and is_time_to_restate):
            if not has_state_lock:
                checkpoint.beside_backfill |= checkpoint.blocks_to_compute
            self._publish_round()
            pa.default_memory_pool().release_unused()
        if self.records.is_tail_full:
            self.records.seal(checkpoint.position, has_state_lock)
            self._save_checkpoint()

    # Taking in messages

    def _take_in(self, batch: ParsedBatch) -> None:
        for source, parsed in batch.by_source.items():
            self.records.add(source, parsed.sheet, batch.last, parsed.payload_bytes)
            self._count_messages(source, parsed)
            if parsed.sheet.records.num_rows:
                self._observe_records(source, parsed)
        self.checkpoint.position = batch.last
        if batch.by_source and (messages := self._silences.check(self.records.program, batch.listening_ms, _now_ms())):
            self._save_checkpoint(messages)

    def _count_messages(self, source: str, parsed: ParsedMessages) -> None:
        rejections = parsed.sheet.rejected
        rejected_count = len({rejection.line for rejection in rejections})  # one message can have many bad records
        self._metrics.messages.labels(source, "accepted").inc(parsed.message_count - rejected_count)
        self._metrics.messages.labels(source, "rejected").inc(rejected_count)
        if rejected_count:
            how_many = count_in_words(rejected_count, "message")
            log.warning("Source %s: rejected %s. The first: %s", source, how_many, rejections[0].reason)

    def _observe_records(self, source: str, parsed: ParsedMessages) -> None:
        """Move the source's clock by its new records, and schedule the closed blocks that those records change."""
        new, clock = parsed.sheet.records, self.checkpoint.clocks[source]
        ids, device = distinct_values(new["device_id"])
        end = to_numpy(new["start"]) + to_numpy(new["duration"])
        clock.observe(to_list(ids), device, np.minimum(end, parsed.received_times), self._longest_clock_step_ms)
        self._silences.note_records(self.records, source, new)
        until = max(clock.closable_until(self._lateness_ms), self._stored_until()[source])
        self._schedule(windows_changed_by(self.records, source, new, until))

    def _close_intervals(self) -> bool:
        """Close the intervals that each watermark has passed, and schedule their blocks. Returns True if any closed."""
        has_closed_any = False
        for source, clock in self.checkpoint.clocks.items():
            closable_until = clock.closable_until(self._lateness_ms)
            if closable_until > clock.closed:
                # A new stream does not go back over what a backfill has published from files.
                start = clock.closed or (self._backfilled_until(source) // QUARTER * QUARTER)
                self._schedule(windows_with_intervals(self.records, source, Window(start, closable_until)))
                clock.closed = closable_until
                has_closed_any = True
        return has_closed_any

    def _schedule(self, windows: Iterable[Window]) -> None:
        """Have the next round compute every block that overlaps one of the windows."""
        for window in windows:
            self.checkpoint.blocks_to_compute |= block_starts(window, self._zone)

    def _backfilled_until(self, source: str) -> int:
        """The time up to which the last backfill has published a source, or 0."""
        return self.records.manifest.published_until.get(source, 0)

    def _stored_until(self) -> dict[str, int]:
        """For each source with a topic, the end of its stored intervals: the closed ones, and those of a backfill."""
        return {
            source: max(closed_until, _round_up_to_quarter_hour(self._backfilled_until(source)))
            for source, closed_until in self.checkpoint.closed_until.items()
        }

    # Publishing

    def _publish_round(self) -> None:
        """Compute, check and publish every scheduled block, under a new revision."""
        checkpoint, records, closed_until = self.checkpoint, self.records, self.checkpoint.closed_until
        horizons = records.manifest.horizons({}) | {  # by source, the time at which its devices' states end
            source: max(closed, self._backfilled_until(source)) for source, closed in closed_until.items()
        }
        self._update_outages(horizons)
        self._begin_revision()
        self._journal.save_watermarks(closed_until)
        context = ConversionContext(records.program, records.roster, records.ranks, horizons, checkpoint.outages)
        starts_by_day = defaultdict(set)
        for start in sorted(checkpoint.blocks_to_compute):
            starts_by_day[day_of(start, self._zone)].add(start)
        interval_count = 0
        for day, starts in starts_by_day.items():
            interval_count += self._publish_day(day, starts, context)
        self._published_at = time.monotonic()
        if interval_count:
            latest = to_datetime(max(closed_until.values()), self._zone)
            log.info("Published %s, up to %s", count_in_words(interval_count, "interval"), f"{latest:%Y-%m-%d %H:%M}")

    def _publish_day(self, day: date, starts: set[int], context: ConversionContext) -> int:
        """Compute some blocks of a day, judge the day so far, and publish. Returns the number of intervals queued."""
        live_day, until = self._live_day(day), self._stored_until()
        live_day.compute(starts, self.records, context, until)
        profile = live_day.profile()
        judgement = self._gate.judge(day, profile, until) if profile else None
        interval_count = 0
        for block in live_day.write_to_store(judgement.holds if judgement else []):
            interval_count += self._queue_intervals(block)
        self.checkpoint.blocks_to_compute -= starts
        self._save_checkpoint(record_judgement(self.checkpoint, day, judgement, self.records.program))
        return interval_count

    def _queue_intervals(self, block: CheckedBlock, may_have_been_sent: bool = False) -> int:
        closed_until, revision = self.checkpoint.closed_until, self.checkpoint.revision
        return queue_changed_intervals(block, closed_until, revision, self._outbox, self._metrics, may_have_been_sent)

    def _update_outages(self, horizons: Mapping[str, int]) -> None:
        """Find each source's outages, and schedule the time since any outage that is new or has gone.

        A silence counts as an outage only once it has lasted. By then, states have been carried into it and published.
        """
        records = self.records
        outages = {source: find_outages(records.activity[source], horizons.get(source, 0)) for source in records.feeds}
        for source, until in self._stored_until().items():
            # For a source that the checkpoint does not have yet, the stored intervals already allow for every outage.
            known_outages = self.checkpoint.outages.get(source, outages[source])
            for start in set(outages[source]).symmetric_difference(known_outages):
                self._schedule(windows_with_intervals(records, source, Window(start, until)))
        self.checkpoint.outages = outages

    def _live_day(self, day: date) -> LiveDay:
        """The `LiveDay` of a day, from a cache that drops the day that was used least recently."""
        live_day = self._live_days.pop(day, None)
        if live_day is None or not live_day.has_scratch_files:
            live_day = LiveDay(self._store, day, self._zone)
        self._live_days[day] = live_day
        while len(self._live_days) > MOST_LIVE_DAYS:
            least_recent = next(iter(self._live_days))
            self._live_days.pop(least_recent).delete_scratch_files()
        return live_day

    def _begin_revision(self) -> None:
        """The new revision is saved before any message has it, so that a restart never uses a revision twice."""
        self.checkpoint.revision += 1
        self._save_checkpoint()

    def _save_checkpoint(self, messages: Iterable[OutgoingMessage] = ()) -> None:
        """Save the checkpoint and queue some messages, in one transaction."""
        self._outbox.save(self.checkpoint.to_json(), list(messages))
        self._saved_at = time.monotonic()

    # Following backfills and edits of the program

    def _reload(self, has_state_lock: bool) -> None:
        """Read the program and the store again.

        If the edited program has a mistake, or a change that needs a restart, the stream goes on with the program as it
        was. None of the edit then applies.
        """
        program = self.records.program
        try:
            edited = load_program(program.file)
            validate_sources(edited)
            if _needs_restart(program, edited):
                cause = "its topics, [mqtt], time zone or store have changed"
                raise QuarterhourError(cause, "Restart the stream.", program.file)
            self.records = LiveRecords(edited, self._store, self._journal, has_state_lock)
        except QuarterhourError as error:
            log.warning("Going on with the program as it was: %s", error)
            self.records = LiveRecords(program, self._store, self._journal, has_state_lock, self.records.reference)
        self._catch_up_with_store()

    def _catch_up_with_store(self) -> None:
        """Start afresh from newly loaded `records`, and pass on what backfills and edits have changed meanwhile."""
        self._live_days: dict[date, LiveDay] = {}  # in the order of their last use
        self._gate = LiveGate(self._store, self.records, self.checkpoint)
        self._schedule_if_exclusions_changed()
        self._publish_backfilled_changes()

    def _schedule_if_exclusions_changed(self) -> None:
        """Compute the recently published blocks again, so that subscribers learn which rows have gone or returned."""
        exclusions = [exclusion.model_dump(exclude={"reason"}) for exclusion in self.records.program.exclusions]
        exclusions_digest = digest(exclusions) if exclusions else ""
        if exclusions_digest != self.checkpoint.exclusions:
            self.checkpoint.blocks_to_compute.update(self._outbox.blocks())
            self.checkpoint.exclusions = exclusions_digest

    def _publish_backfilled_changes(self) -> None:
        """Tell subscribers what backfills have restated or held since the checkpoint was saved.

        The first stream on a store takes the backfilled days as known. A new day that came only in files is not sent.
        """
        checkpoint = self.checkpoint
        overwritten_days = self._schedule_overwritten_blocks()
        digests = digests_of_backfilled_days(self._store, self.records.manifest, checkpoint.clocks)
        known_digests = digests if checkpoint.backfilled is None else checkpoint.backfilled
        streamed_days = {day_of(start, self._zone) for start in self._outbox.blocks()}
        days_to_compare = {*known_digests, *streamed_days} - overwritten_days
        changed_days = sorted(day for day in days_to_compare if digests.get(day) != known_digests.get(day))
        if changed_days:
            self._begin_revision()
        for day in changed_days:
            for block in read_stored_blocks(self._store, day, self._zone, checkpoint.clocks):
                self._queue_intervals(block, may_have_been_sent=day in known_digests)
        checkpoint.backfilled = digests
        self._save_checkpoint()

    def _schedule_overwritten_blocks(self) -> set[date]:
        """Schedule the blocks that the stream wrote during a backfill, and that the backfill has then replaced.

        Returns their days. What the store has for these days lacks the latest messages, so it must not be sent.
        """
        overwritten = {
            start
            for start in self.checkpoint.beside_backfill
            if not is_written_by_stream(self._store, day_of(start, self._zone))
        }
        self.checkpoint.blocks_to_compute |= overwritten
        return {day_of(start, self._zone) for start in overwritten}


def _needs_restart(running: Program, edited: Program) -> bool:
    """True if an edit changes a setting that a running stream cannot take up."""

    def topics(program: Program) -> list[tuple[str, str]]:
        return [(source.name, source.topic) for source in program.sources if source.topic]

    return (
        edited.mqtt != running.mqtt
        or edited.timezone != running.timezone
        or edited.store != running.store
        or topics(edited) != topics(running)
    )


def _round_up_to_quarter_hour(time_ms: int) -> int:
    return -(-time_ms // QUARTER) * QUARTER


def _now_ms() -> int:
    return int(time.time() * SECOND)

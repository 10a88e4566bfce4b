"""The stream's last step: take in records, move the watermarks, and convert, check and publish what they change."""

from __future__ import annotations

import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pyarrow as pa

from quarterhour.connectors.records.from_sheet import ParsedSheet
from quarterhour.connectors.validation import validate_sources
from quarterhour.conversion.convert import Context
from quarterhour.conversion.outages import find_outages
from quarterhour.pipelines.stream.metrics import Metrics
from quarterhour.pipelines.stream.publish import dirty
from quarterhour.pipelines.stream.publish.alerts import Silences, review_day
from quarterhour.pipelines.stream.publish.announcing import announce_block
from quarterhour.pipelines.stream.publish.backfilled import day_marks, is_live, stored_blocks
from quarterhour.pipelines.stream.publish.checkpoint import Checkpoint
from quarterhour.pipelines.stream.publish.day import LiveDay
from quarterhour.pipelines.stream.publish.memory import LiveMemory
from quarterhour.pipelines.stream.publish.records import LiveRecords
from quarterhour.pipelines.stream.publish.watermark import SourceClock
from quarterhour.schemas.arrays import Array, distinct_values, to_numpy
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
RESTATE_SECONDS = 1.0  # late records gather for this long
CHECKPOINT_SECONDS = 10.0
LIVE_DAYS = 3


@dataclass(frozen=True)
class Tick:
    """A look at the journal. It has the messages after `after`, up to `last`; often none."""

    after: int
    last: int
    quiet: int = 0  # milliseconds since the last look, if the broker was connected and nothing else was waiting
    is_final: bool = False
    arrivals: dict[str, Arrival] = field(default_factory=dict)  # by source, once parsed


@dataclass(frozen=True)
class Arrival:
    parsed: ParsedSheet
    received: Array  # for each record
    messages: int
    size: int


class IntervalPublisher:
    """Every method that touches the store is called under the writer's lock."""

    def __init__(
        self, program: Program, store: Store, journal: Journal, outbox: Outbox, metrics: Metrics, owns_state: bool
    ) -> None:
        assert program.mqtt
        self._store, self._journal, self._outbox, self._metrics = store, journal, outbox, metrics
        self._lateness = round(program.mqtt.lateness_seconds * SECOND)
        self._lead = round(program.mqtt.max_clock_lead_minutes * MINUTE)
        self.checkpoint = state = Checkpoint.model_validate_json(outbox.checkpoint() or "{}")
        state.clocks = {s.name: state.clocks.get(s.name, SourceClock()) for s in program.sources if s.topic}
        self.seen = LiveRecords(program, store, journal, owns_state)
        self._silences = Silences(state, self.seen)
        self._memory = LiveMemory(store, self.seen)
        self._days: dict[date, LiveDay] = {}
        self._published_at = self._saved_at = 0.0
        self._mark_if_exclusions_changed()
        self._announce_backfilled()

    def needs_store(self, tick: Tick) -> bool:
        """Move the idle sources' clocks on, and say whether there is more to do than that."""
        state, now = self.checkpoint, int(time.time() * SECOND)
        for name, clock in state.clocks.items():
            if name not in tick.arrivals:
                clock.idle(tick.quiet, now)
            if clock.time:
                self._metrics.lag.labels(name).set((now - clock.time + self._lateness) / SECOND)
        messages = [] if tick.arrivals else self._silences.review(self.seen.program, tick.quiet, now)
        if messages or tick.is_final or time.monotonic() - self._saved_at > CHECKPOINT_SECONDS:
            self._save(messages)
        is_closing = any(clock.closable(self._lateness) > clock.closed for clock in state.clocks.values())
        return tick.last > tick.after or is_closing or bool(state.dirty) or not self.seen.is_current

    def settle(self, tick: Tick, owns_state: bool) -> None:
        state = self.checkpoint
        if not self.seen.is_current or (owns_state and self.seen.has_unsaved):
            self._reload(owns_state)
        if owns_state:
            state.beside_backfill.clear()
        for name, arrival in tick.arrivals.items():
            self._take_in(name, arrival, tick.last)
        state.position = tick.last
        if tick.arrivals and (
            messages := self._silences.review(self.seen.program, tick.quiet, int(time.time() * SECOND))
        ):
            self._save(messages)

        has_closed = False
        for name, clock in state.clocks.items():
            if (closable := clock.closable(self._lateness)) > clock.closed:
                self._mark(dirty.closed_by(self.seen, name, Window(clock.closed or self._first_time(name), closable)))
                clock.closed, has_closed = closable, True
        if has_closed or (state.dirty and (tick.is_final or time.monotonic() - self._published_at > RESTATE_SECONDS)):
            if not owns_state:
                state.beside_backfill |= state.dirty
            self._publish()
            pa.default_memory_pool().release_unused()
        if self.seen.is_full:
            self.seen.seal(state.position, owns_state)
            self._save()

    def _take_in(self, name: str, arrival: Arrival, last: int) -> None:
        parsed, clock = arrival.parsed, self.checkpoint.clocks[name]
        self.seen.add(name, parsed, last, arrival.size)
        rejected = len({rejection.line for rejection in parsed.rejected})
        self._metrics.messages.labels(name, "accepted").inc(arrival.messages - rejected)
        self._metrics.messages.labels(name, "rejected").inc(rejected)
        if rejected:
            log.warning(
                "Source %s: rejected %s. The first: %s",
                name,
                count_in_words(rejected, "message"),
                parsed.rejected[0].reason,
            )
        if not (records := parsed.records).num_rows:
            return
        start, (ids, device) = to_numpy(records["start"]), distinct_values(records["device_id"])
        clock.observe(
            ids.to_pylist(), device, np.minimum(start + to_numpy(records["duration"]), arrival.received), self._lead
        )
        self._silences.hear(self.seen, name, records)
        self._mark(dirty.changed_by(self.seen, name, records, max(clock.closable(self._lateness), self._until()[name])))

    def _first_time(self, name: str) -> int:
        """A new stream does not go back over what a backfill has published from files."""
        return self.seen.manifest.published_until.get(name, 0) // QUARTER * QUARTER

    def _mark(self, windows: Iterable[Window]) -> None:
        for window in windows:
            self.checkpoint.dirty |= dirty.block_starts(window, self.seen.program.timezone)

    def _until(self) -> dict[str, int]:
        """By source with a topic, where its stored intervals end. Those that a backfill has published stay."""
        published = self.seen.manifest.published_until
        return {
            name: max(c.closed, -(-published.get(name, 0) // QUARTER) * QUARTER)
            for name, c in self.checkpoint.clocks.items()
        }

    def _publish(self) -> None:
        state, seen, program = self.checkpoint, self.seen, self.seen.program
        closed = {name: clock.closed for name, clock in state.clocks.items()}
        live = {name: max(time, seen.manifest.published_until.get(name, 0)) for name, time in closed.items()}
        horizons = seen.manifest.horizons({}) | live
        self._find_outages(horizons)
        state.revision += 1
        self._save()
        self._journal.save_watermarks(closed)
        context = Context(program, seen.roster, seen.ranks, horizons, state.outages)
        by_day, announced = defaultdict(set), 0
        for start in sorted(state.dirty):
            by_day[day_of(start, program.timezone)].add(start)
        for day, starts in by_day.items():
            live_day = self._live_day(day)
            live_day.compute(starts, seen, context, self._until())
            profile = live_day.profile()
            judgement = self._memory.judge(day, profile, seen, state, self._until()) if profile else None
            for block, passed, held in live_day.publish(judgement.holds if judgement else []):
                announced += announce_block(
                    block.start, passed, held, closed, state.revision, self._outbox, self._metrics
                )
            state.dirty -= starts
            self._save(review_day(state, day, judgement, program))
        self._published_at = time.monotonic()
        if announced:
            latest = to_datetime(max(closed.values()), program.timezone)
            log.info("Published %s, up to %s", count_in_words(announced, "interval"), f"{latest:%Y-%m-%d %H:%M}")

    def _live_day(self, day: date) -> LiveDay:
        """The least recently used give way."""
        is_known = day in self._days and self._days[day].is_intact
        self._days[day] = self._days.pop(day) if is_known else LiveDay(self._store, day, self.seen.program.timezone)
        while len(self._days) > LIVE_DAYS:
            self._days.pop(next(other for other in self._days if other != day)).discard()
        return self._days[day]

    def _reload(self, owns_state: bool) -> None:
        """A backfill has run, or the program has been edited. A mistake in an edit must not stop the stream."""
        program = self.seen.program
        try:
            edited = load_program(program.file)
            validate_sources(edited)
            if _connection_of(edited) != _connection_of(program):
                raise QuarterhourError(
                    "its topics, [mqtt], time zone or store have changed", "Restart the stream.", program.file
                )
            self.seen = LiveRecords(edited, self._store, self._journal, owns_state)
        except QuarterhourError as error:
            log.warning("Going on with the program as it was: %s", error)
            self.seen = LiveRecords(program, self._store, self._journal, owns_state, self.seen.reference)
        self._days.clear()
        self._memory = LiveMemory(self._store, self.seen)
        self._mark_if_exclusions_changed()
        self._announce_backfilled()

    def _announce_backfilled(self) -> None:
        """A new stream takes the store as known. A new day that it never touched is no restatement.

        A day on which the backfill has replaced newer intervals than its own is computed again, and announced then.
        """
        state, zone = self.checkpoint, self.seen.program.timezone
        overwritten = {start for start in state.beside_backfill if not is_live(self._store, day_of(start, zone))}
        state.dirty |= overwritten
        marks, closed = (
            day_marks(self._store, self.seen.manifest, state.clocks),
            {n: c.closed for n, c in state.clocks.items()},
        )
        streamed = {day_of(block, zone) for block in self._outbox.blocks()}
        known = marks if state.backfilled is None else state.backfilled
        settled = {*known, *streamed} - {day_of(start, zone) for start in overwritten}
        if changed := sorted(day for day in settled if marks.get(day) != known.get(day)):
            state.revision += 1
            self._save()
        for day in changed:
            for start, passed, held in stored_blocks(self._store, day, zone, state.clocks):
                announce_block(start, passed, held, closed, state.revision, self._outbox, self._metrics, day in known)
        state.backfilled = marks
        self._save()

    def _mark_if_exclusions_changed(self) -> None:
        """Subscribers are then told of the rows that no longer exist, or that exist again."""
        exclusions = [exclusion.model_dump(exclude={"reason"}) for exclusion in self.seen.program.exclusions]
        if (now := digest(exclusions) if exclusions else "") != self.checkpoint.exclusions:
            self.checkpoint.dirty.update(self._outbox.blocks())
            self.checkpoint.exclusions = now

    def _find_outages(self, horizons: Mapping[str, int]) -> None:
        """A silence becomes an outage only as it goes on, so what was carried into it has to be taken back."""
        outages = {name: find_outages(self.seen.activity[name], horizons.get(name, 0)) for name in self.seen.feeds}
        for name, until in self._until().items():
            for start in set(outages[name]).symmetric_difference(self.checkpoint.outages.get(name, outages[name])):
                self._mark(dirty.closed_by(self.seen, name, Window(start, until)))
        self.checkpoint.outages = outages

    def _save(self, messages: Iterable[tuple[str, bytes]] = ()) -> None:
        self._outbox.save(self.checkpoint.model_dump_json(), list(messages))
        self._saved_at = time.monotonic()


def _connection_of(program: Program) -> object:
    return program.mqtt, program.timezone, program.store, [(s.name, s.topic) for s in program.sources if s.topic]

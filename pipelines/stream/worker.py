"""The work behind the three steps of the stream's Beam pipeline: poll the journal, parse, and publish."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from quarterhour.connectors.records.from_messages import parse_messages
from quarterhour.expectations import gx
from quarterhour.pipelines.stream.batches import JournalBatch, ParsedBatch, ParsedMessages
from quarterhour.pipelines.stream.broker.process import BrokerProcess
from quarterhour.pipelines.stream.metrics import Metrics
from quarterhour.pipelines.stream.polling import JournalPoller
from quarterhour.pipelines.stream.publish.publisher import IntervalPublisher
from quarterhour.pipelines.stream.stopping import StoppedWhileWaiting, StopRequest
from quarterhour.schemas.errors import StoreBusy
from quarterhour.schemas.program.model import Program
from quarterhour.store.journal import Journal
from quarterhour.store.layout import Store
from quarterhour.store.outbox import Outbox

LOCK_RETRY_SECONDS = 0.1
LONGEST_LOCK_WAIT_SECONDS = 10  # how long a stream that is stopping waits for a backfill to finish writing


class StreamWorker:
    """Holds what the pipeline's steps share and Beam cannot pickle: open databases, the broker process and locks."""

    def __init__(
        self,
        program: Program,
        store: Store,
        journal: Journal,
        outbox: Outbox,
        broker: BrokerProcess,
        metrics: Metrics,
        stop_request: StopRequest,
        on_ready: Callable[[], None],
    ) -> None:
        self._store, self._journal, self._stop_request = store, journal, stop_request
        self.is_finished = False  # the final batch has been published
        self.failure: Exception | None = None  # the exception that ended a step
        gx.load()
        with self._lock_store() as has_state_lock:
            self._publisher = IntervalPublisher(program, store, journal, outbox, metrics, has_state_lock)
        self._poller = JournalPoller(journal, broker, metrics, stop_request, on_ready)

    @property
    def position(self) -> int:
        """The sequence number of the last message that has been taken in. A new pipeline reads on from there."""
        return self._publisher.checkpoint.position

    def next_batch(self, after: int) -> JournalBatch:
        return self._poller.next_batch(after)

    def parse(self, batch: JournalBatch) -> ParsedBatch:
        """Read a batch's messages from the journal, and parse each source's messages with the source's connector."""
        records, entries_by_source = self._publisher.records, defaultdict(list)
        for entry in self._journal.read(batch.after, batch.last):
            entries_by_source[entry.source].append(entry)
        by_source = {}
        for source in records.program.sources:
            if source.topic and (entries := entries_by_source.get(source.name)):
                sheet, received_times = parse_messages(entries, records.read_settings.get(source.name, None), 0)
                payload_bytes = sum(len(entry.payload) for entry in entries)
                by_source[source.name] = ParsedMessages(sheet, received_times, len(entries), payload_bytes)
        return ParsedBatch(batch.after, batch.last, batch.listening_ms, batch.is_final, by_source)

    def publish(self, batch: ParsedBatch) -> None:
        """Publish what a batch changes. The store is locked only if there is something to do, which is seldom."""
        self._publisher.advance_idle_clocks(batch)
        if self._publisher.has_work(batch):
            with self._lock_store() as has_state_lock:
                self._publisher.process(batch, has_state_lock)
        self.is_finished = batch.is_final

    @contextmanager
    def _lock_store(self) -> Iterator[bool]:
        """Hold the `writer` lock, and the `state` lock too unless a backfill has it. Yields True if both are held."""
        with ExitStack() as locks:
            self._wait_for_writer_lock(locks)
            try:
                locks.enter_context(self._store.lock("state"))
                has_state_lock = True
            except StoreBusy:
                has_state_lock = False
            yield has_state_lock

    def _wait_for_writer_lock(self, locks: ExitStack) -> None:
        while True:
            try:
                locks.enter_context(self._store.lock("writer"))
                return
            except StoreBusy:
                stopping_since = self._stop_request.noticed_at()
                if stopping_since is not None and time.monotonic() - stopping_since > LONGEST_LOCK_WAIT_SECONDS:
                    raise StoppedWhileWaiting from None
                time.sleep(LOCK_RETRY_SECONDS)

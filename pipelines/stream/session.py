"""What the stream's graph works on in this process: the journal to look at, and the settler to hand things to."""

from __future__ import annotations

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from quarterhour.connectors.records.from_messages import parse_messages
from quarterhour.expectations import gx
from quarterhour.pipelines.stream.broker.relay import Relay
from quarterhour.pipelines.stream.metrics import Metrics
from quarterhour.pipelines.stream.publish.publisher import Arrival, IntervalPublisher, Tick
from quarterhour.schemas.errors import StoreBusy
from quarterhour.schemas.program.model import Program
from quarterhour.store.journal import Journal
from quarterhour.store.layout import Store
from quarterhour.store.outbox import Outbox

TICK_SECONDS = 0.2
TICK_MESSAGES = 50_000
QUIET_SECONDS, LONGEST_DRAIN_SECONDS = 0.3, 3.0  # after SIGTERM, for messages that are on their way
PATIENCE_SECONDS = 10  # after SIGTERM, for a backfill to finish writing


class Abandoned(Exception):
    """The stream was stopped while it waited for a backfill. Its messages are safe in the journal."""


class Session:
    def __init__(
        self,
        program: Program,
        store: Store,
        journal: Journal,
        outbox: Outbox,
        relay: Relay,
        metrics: Metrics,
        stop: threading.Event,
        on_ready: Callable[[], None],
    ) -> None:
        """`on_ready` is called once, when the graph runs and the topics are subscribed to."""
        self._on_ready: Callable[[], None] | None = on_ready
        self._store, self._journal, self._relay, self._metrics, self._stop = store, journal, relay, metrics, stop
        self._stopped_at: float | None = None
        self._final: int | None = None
        self.is_over = False
        self.failure: Exception | None = None
        gx.load()
        with self._writing() as owns_state:
            self.settler = IntervalPublisher(program, store, journal, outbox, metrics, owns_state)
        self._looked_at = time.monotonic()

    def look(self, after: int) -> Tick:
        """Wait for the next tick, unless there is a backlog."""
        if self._journal.last - after < TICK_MESSAGES:
            time.sleep(max(0, self._looked_at + TICK_SECONDS - time.monotonic()))
        since, self._looked_at, end = self._looked_at, time.monotonic(), self._journal.last
        if self._is_stopping() and self._final is None:
            assert self._stopped_at
            is_quiet = self._looked_at - max(self._stopped_at, self._relay.status.last_received) > QUIET_SECONDS
            self._final = end if is_quiet or self._looked_at - self._stopped_at > LONGEST_DRAIN_SECONDS else None
        last = self._journal.batch_end(after, min(end if self._final is None else self._final, after + TICK_MESSAGES))
        self._metrics.backlog.set(end - last)
        connected_since = self._relay.status.connected_since
        if connected_since is not None and self._on_ready:
            self._on_ready()
            self._on_ready = None
        is_listening = connected_since is not None and connected_since <= since and last == end
        return Tick(after, last, round(1000 * (self._looked_at - since)) * is_listening, is_final=last == self._final)

    def parse(self, tick: Tick) -> Tick:
        seen, by_source = self.settler.seen, defaultdict(list)
        for entry in self._journal.read(tick.after, tick.last):
            by_source[entry.source].append(entry)
        arrivals = {
            source.name: Arrival(
                *parse_messages(entries, seen.read_settings.get(source.name, None), 0),
                len(entries),
                sum(len(entry.payload) for entry in entries),
            )
            for source in seen.program.sources
            if source.topic and (entries := by_source.get(source.name))
        }
        return replace(tick, arrivals=arrivals)

    def settle(self, tick: Tick) -> None:
        if self.settler.needs_store(tick):
            with self._writing() as owns_state:
                self.settler.settle(tick, owns_state)
        self.is_over = tick.is_final

    def _is_stopping(self) -> bool:
        if self._stopped_at is None and (self._stop.is_set() or self._relay.failure):
            self._stopped_at = time.monotonic()
        return self._stopped_at is not None

    @contextmanager
    def _writing(self) -> Iterator[bool]:
        """Wait for the writer's lock, and say whether the state's was free too. It is not during a backfill."""
        with ExitStack() as held:
            while True:
                try:
                    held.enter_context(self._store.lock("writer"))
                    break
                except StoreBusy:
                    if self._is_stopping() and time.monotonic() - (self._stopped_at or 0) > PATIENCE_SECONDS:
                        raise Abandoned from None
                    time.sleep(0.1)
            try:
                held.enter_context(self._store.lock("state"))
                owns_state = True
            except StoreBusy:
                owns_state = False
            yield owns_state

"""Cut the journal into batches as it grows, and choose the last batch when the stream stops."""

from __future__ import annotations

import time
from collections.abc import Callable

from quarterhour.pipelines.stream.batches import JournalBatch
from quarterhour.pipelines.stream.broker.process import BrokerProcess
from quarterhour.pipelines.stream.metrics import Metrics
from quarterhour.pipelines.stream.stopping import StopRequest
from quarterhour.schemas.clock import SECOND
from quarterhour.store.journal import Journal

POLL_SECONDS = 0.2
MOST_MESSAGES_PER_BATCH = 50_000

# A stream that is asked to stop first drains the messages that are on their way. The drain ends when no message has
# come for `DRAIN_QUIET_SECONDS`, or after `LONGEST_DRAIN_SECONDS` if messages keep coming.
DRAIN_QUIET_SECONDS = 0.3
LONGEST_DRAIN_SECONDS = 3.0


class JournalPoller:
    def __init__(
        self,
        journal: Journal,
        broker: BrokerProcess,
        metrics: Metrics,
        stop_request: StopRequest,
        on_ready: Callable[[], None],
    ) -> None:
        """`on_ready` is called once, at the first poll that finds the topics subscribed to."""
        self._journal, self._broker, self._metrics, self._stop_request = journal, broker, metrics, stop_request
        self._on_ready: Callable[[], None] | None = on_ready
        self._polled_at = time.monotonic()
        self._final_sequence: int | None = None  # the last message to read, known once the drain has ended

    def next_batch(self, after: int) -> JournalBatch:
        """The batch that follows the sequence number `after`. Waits for the next poll, unless there is a backlog."""
        if self._journal.last_sequence - after < MOST_MESSAGES_PER_BATCH:
            time.sleep(max(0, self._polled_at + POLL_SECONDS - time.monotonic()))
        previous_poll, self._polled_at = self._polled_at, time.monotonic()
        journal_end = self._journal.last_sequence
        if self._final_sequence is None and self._has_drained():
            self._final_sequence = journal_end
        readable_end = journal_end if self._final_sequence is None else self._final_sequence
        last = self._journal.batch_end(after, min(readable_end, after + MOST_MESSAGES_PER_BATCH))
        self._metrics.backlog.set(journal_end - last)

        connected_since = self._broker.status.connected_since
        if connected_since is not None and self._on_ready:
            self._on_ready()
            self._on_ready = None
        was_connected_throughout = connected_since is not None and connected_since <= previous_poll
        was_listening = was_connected_throughout and last == journal_end
        listening_ms = round(SECOND * (self._polled_at - previous_poll)) if was_listening else 0
        return JournalBatch(after, last, listening_ms, is_final=last == self._final_sequence)

    def _has_drained(self) -> bool:
        """True if the stream is stopping, and has waited long enough for the messages that were on their way."""
        stopping_since = self._stop_request.noticed_at()
        if stopping_since is None:
            return False
        quiet_seconds = self._polled_at - max(stopping_since, self._broker.status.last_received_at)
        return quiet_seconds > DRAIN_QUIET_SECONDS or self._polled_at - stopping_since > LONGEST_DRAIN_SECONDS

"""The thread between the broker and the store: messages in to the journal, and the outbox out to the broker."""

from __future__ import annotations

import threading
import time
import zlib
from collections import Counter
from collections.abc import Sequence
from contextlib import closing

from quarterhour.connectors.mqtt import Connection, Delivery, topic_pattern
from quarterhour.pipelines.live.metrics import Metrics
from quarterhour.schemas.program import Program
from quarterhour.store.journal import Journal
from quarterhour.store.layout import Store
from quarterhour.store.outbox import Outbox

OUR_TOPICS = ("quarterhour/intervals/", "quarterhour/findings")
MAX_MESSAGE_BYTES = 1 << 20
KEPT_OF_OVERSIZED = 4096
OUT_IN_FLIGHT = 20
WAIT_SECONDS = 0.05
FLUSH_SECONDS = 10  # for the outbox, on the way out


class Exchange(threading.Thread):
    def __init__(
        self, program: Program, store: Store, connection: Connection, timeless: set[str], metrics: Metrics
    ) -> None:
        """`timeless` are the sources whose messages are stamped on receipt."""
        super().__init__(daemon=True)
        self.connection, self._store, self._timeless, self._metrics = connection, store, timeless, metrics
        self._patterns = [(topic_pattern(source.topic), source.name) for source in program.sources if source.topic]
        self._in_flight: dict[int, int] = {}  # outbox ids by packet id
        self._last_sent = 0
        self._leave_by: float | None = None
        self.last_received = 0.0
        self.has_answer = threading.Event()  # the first attempt to connect has ended
        self.failure: BaseException | None = None

    def finish(self) -> None:
        """Give the outbox a moment to empty. What is left in it goes out after the next start."""
        self._leave_by = time.monotonic() + FLUSH_SECONDS
        self.join()

    def run(self) -> None:
        try:
            with (
                closing(Journal(self._store)) as journal,
                closing(Outbox(self._store)) as outbox,
                closing(self.connection),
            ):
                while True:
                    leave_by = self._leave_by
                    if deliveries := self.connection.receive(WAIT_SECONDS):
                        self._record(deliveries, journal)
                        self.connection.acknowledge(deliveries)
                    self.has_answer.set()
                    is_connected = self.connection.connected_since is not None
                    self._metrics.connected.set(is_connected)
                    is_busy = is_connected and self._send(outbox)
                    if leave_by and (not is_busy or time.monotonic() > leave_by):
                        return
        except BaseException as error:
            self.failure = error
            self.has_answer.set()

    def _record(self, deliveries: Sequence[Delivery], journal: Journal) -> None:
        """One sync for the whole group."""
        now, messages, receipts, outcomes = int(time.time() * 1000), [], [], Counter[tuple[str, str]]()
        for topic, payload, packet, qos, is_duplicate, is_retained in deliveries:
            source = next((name for pattern, name in self._patterns if pattern.fullmatch(topic)), "")
            # Stamped anew, an old message would pass for the device's present state.
            if not source or topic.startswith(OUR_TOPICS) or (is_retained and source in self._timeless):
                outcomes[source, "ignored"] += 1
                continue
            checksum = zlib.crc32(payload, zlib.crc32(topic.encode()))
            if is_duplicate and journal.has_receipt(packet, checksum):
                outcomes[source, "redelivered"] += 1
                continue
            kept = payload if len(payload) <= MAX_MESSAGE_BYTES else payload[:KEPT_OF_OVERSIZED]
            messages.append((source, topic, now, kept, len(payload)))
            if qos:
                receipts.append((packet, checksum))
        journal.append(messages, receipts)
        self.last_received = time.monotonic()
        outcomes.update((message[0], "journaled") for message in messages)
        for labels, number in outcomes.items():
            self._metrics.messages.labels(*labels).inc(number)

    def _send(self, outbox: Outbox) -> bool:
        """Whether anything is still to be confirmed."""
        if done := [self._in_flight.pop(packet) for packet in self.connection.confirmed() if packet in self._in_flight]:
            outbox.remove(done)
        for number, topic, payload in outbox.waiting(self._last_sent, OUT_IN_FLIGHT - len(self._in_flight)):
            self._in_flight[self.connection.publish(topic, payload)] = self._last_sent = number
        return bool(self._in_flight)

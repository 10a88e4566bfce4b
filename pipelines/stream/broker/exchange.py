"""Between the broker and the store: messages in to the journal, and the outbox out to the broker.

This runs as a process of its own, so that it and the conversion each have an interpreter. `relay.py` starts it.
"""

from __future__ import annotations

import logging
import os
import re
import signal
import sys
import threading
import time
import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from logging.handlers import QueueHandler
from multiprocessing.connection import Connection as Pipe
from types import SimpleNamespace

from quarterhour.connectors.mqtt.connection import Connection, Packet, topic_pattern
from quarterhour.pipelines.stream.broker.sending import Sender
from quarterhour.schemas.program.model import Program
from quarterhour.store.journal import Journal
from quarterhour.store.layout import Store
from quarterhour.store.outbox import Outbox

OUR_TOPICS = ("quarterhour/intervals/", "quarterhour/findings")
MAX_MESSAGE_BYTES = 1 << 20
KEPT_OF_OVERSIZED = 4096
_TOKEN = re.compile(rb'("authToken"\s*:\s*")([^"]*)')
COPY_MILLISECONDS = 2000
WAIT_SECONDS = 0.05
FLUSH_SECONDS = 10  # for the outbox, on the way out


@dataclass(frozen=True)
class Status:
    """Times are of the monotonic clock, which processes share."""

    connected_since: float | None = None
    last_received: float = 0.0
    outcomes: Counter[tuple[str, str]] = field(default_factory=Counter)  # by source, since the last status


class Exchange:
    def __init__(self, program: Program, store: Store, timeless: set[str]) -> None:
        """`timeless` are the sources whose messages are stamped on receipt."""
        self._program, self._store, self._timeless = program, store, timeless
        self._topics = {source.name: source.topic for source in program.sources if source.topic}
        self._patterns = [(topic_pattern(topic), name) for name, topic in self._topics.items()]
        self._latest = 0, 0, 0  # the last message's checksum, time and copies
        self._leave_by: float | None = None

    def finish(self) -> None:
        """Give the outbox a moment to empty. What is left in it goes out after the next start."""
        self._leave_by = time.monotonic() + FLUSH_SECONDS

    def run(self, tell: Callable[[Status], None]) -> None:
        settings, last_received = self._program.mqtt, 0.0
        assert settings
        with closing(Journal(self._store)) as journal, closing(Outbox(self._store)) as outbox:
            client_id = settings.client_id or f"quarterhour{outbox.identity()}"
            session, topics = f"{client_id}@{settings.host}:{settings.port}", list(self._topics.values())
            is_known = outbox.has_session(session)
            with closing(Connection(settings, client_id, topics, self._program.path, is_known)) as broker:
                sender = Sender(outbox, broker)
                while True:
                    leave_by, outcomes = self._leave_by, Counter[tuple[str, str]]()
                    if deliveries := broker.receive(WAIT_SECONDS):
                        outcomes, last_received = self._record(deliveries, journal), time.monotonic()
                        broker.acknowledge(deliveries)
                    if broker.connected_since is not None and not is_known:
                        outbox.add_session(session)
                        is_known = True
                    tell(Status(broker.connected_since, last_received, outcomes))
                    is_busy = broker.connected_since is not None and sender.send()
                    if leave_by and (not is_busy or time.monotonic() > leave_by):
                        return

    def _record(self, deliveries: Sequence[Packet], journal: Journal) -> Counter[tuple[str, str]]:
        """One sync for the whole group."""
        now, messages, receipts, outcomes = int(time.time() * 1000), [], [], Counter[tuple[str, str]]()
        for topic, payload, packet, qos, is_duplicate, is_retained in deliveries:
            source = next((name for pattern, name in self._patterns if pattern.fullmatch(topic)), "")
            # Stamped anew, an old message would pass for the device's present state.
            if not source or topic.startswith(OUR_TOPICS) or (is_retained and source in self._timeless):
                outcomes[source, "ignored"] += 1
                continue
            checksum = zlib.crc32(payload, zlib.crc32(topic.encode()))
            if self._is_copy(topic, checksum, now):
                outcomes[source, "redelivered"] += 1
                receipts += [(packet, checksum)] * qos
                continue
            if is_duplicate and journal.has_receipt(packet, checksum):
                outcomes[source, "redelivered"] += 1
                continue
            kept = payload if len(payload) <= MAX_MESSAGE_BYTES else payload[:KEPT_OF_OVERSIZED]
            if b'"authToken"' in kept:  # a webhook's credential must not be kept
                kept = _TOKEN.sub(lambda found: found[1] + b"*" * len(found[2]), kept)
            messages.append((source, topic, now, kept, len(payload)))
            if qos:
                receipts.append((packet, checksum))
        journal.append(messages, receipts)
        outcomes.update((message[0], "journaled") for message in messages)
        return outcomes

    def _is_copy(self, topic: str, checksum: int, now: int) -> bool:
        """A broker may deliver a message once for each of our filters that it matches, one copy after the other."""
        if self._latest[0] != checksum or now - self._latest[1] > COPY_MILLISECONDS:
            self._latest = checksum, now, 1
            return False
        filters = {self._topics[name] for pattern, name in self._patterns if pattern.fullmatch(topic)}
        self._latest = checksum, now, self._latest[2] % len(filters) + 1
        return self._latest[2] > 1


def serve() -> None:
    """From the pipe comes an `Exchange`, and later word to finish. Statuses, logs and a failure go back."""
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, signal.SIG_IGN)  # a service manager signals us both, and the stream drains first
    pipe = Pipe(int(sys.argv[1]))
    logging.basicConfig(
        level=logging.INFO,
        format="%(message)s",
        handlers=[QueueHandler(SimpleNamespace(put_nowait=pipe.send))],
    )

    def follow_the_stream() -> None:
        with suppress(EOFError, OSError):
            while pipe.recv():
                exchange.finish()
        os._exit(1)  # it was killed. The broker sends again whatever was not acknowledged.

    try:
        exchange: Exchange = pipe.recv()
        threading.Thread(target=follow_the_stream, daemon=True).start()
        exchange.run(pipe.send)
    except Exception as error:
        with suppress(OSError):
            pipe.send(error)

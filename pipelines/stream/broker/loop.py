"""The broker process's main loop: write incoming messages to the journal, and send the outbox to the broker."""

from __future__ import annotations

import logging
import multiprocessing.connection
import os
import signal
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from logging.handlers import QueueHandler
from types import SimpleNamespace

from quarterhour.connectors.mqtt.connection import Connection
from quarterhour.pipelines.stream.broker.receiving import OutcomeCounts, Receiver
from quarterhour.pipelines.stream.broker.sending import Sender
from quarterhour.schemas.program.model import Program
from quarterhour.store.journal import Journal
from quarterhour.store.layout import Store
from quarterhour.store.outbox import Outbox

RECEIVE_WAIT_SECONDS = 0.05
LONGEST_FLUSH_SECONDS = 10  # how long a stream that is stopping goes on sending its outbox


@dataclass(frozen=True)
class BrokerStatus:
    """What the loop reports to the main process after each turn. Times are monotonic, a clock that processes share."""

    connected_since: float | None = None  # None while the broker is not connected
    last_received_at: float = 0.0
    outcomes: OutcomeCounts = field(default_factory=Counter)  # of the messages received since the last status


class BrokerLoop:
    """The main process makes this object and pickles it to the broker process, which runs it."""

    def __init__(self, program: Program, store: Store, stamped_on_receipt: set[str]) -> None:
        """`stamped_on_receipt` names the sources whose messages have no time of their own."""
        self._program, self._store, self._stamped_on_receipt = program, store, stamped_on_receipt
        self._flush_deadline: float | None = None

    def finish(self) -> None:
        """Make `run` return once the outbox is empty, or the time is up. The next stream sends what is left."""
        self._flush_deadline = time.monotonic() + LONGEST_FLUSH_SECONDS

    def run(self, report: Callable[[BrokerStatus], None]) -> None:
        settings = self._program.mqtt
        assert settings
        topics = {source.name: source.topic for source in self._program.sources if source.topic}
        with closing(Journal(self._store)) as journal, closing(Outbox(self._store)) as outbox:
            client_id = settings.client_id or f"quarterhour{outbox.identity()}"
            session_name = f"{client_id}@{settings.host}:{settings.port}"
            is_session_saved = outbox.has_session(session_name)
            connection = Connection(settings, client_id, list(topics.values()), self._program.path, is_session_saved)
            receiver, sender = Receiver(journal, topics, self._stamped_on_receipt), Sender(outbox, connection)
            last_received_at = 0.0
            with closing(connection):
                while True:
                    # Read before sending, so that the last turn sends all that was in the outbox at `finish`.
                    flush_deadline = self._flush_deadline
                    outcomes: OutcomeCounts = Counter()
                    if messages := connection.receive(RECEIVE_WAIT_SECONDS):
                        outcomes = receiver.write_to_journal(messages)
                        last_received_at = time.monotonic()
                        connection.acknowledge(messages)  # only after the messages are on the disk
                    is_connected = connection.connected_since is not None
                    if is_connected and not is_session_saved:
                        outbox.add_session(session_name)
                        is_session_saved = True
                    report(BrokerStatus(connection.connected_since, last_received_at, outcomes))
                    is_sending = is_connected and sender.send()
                    if flush_deadline and (not is_sending or time.monotonic() > flush_deadline):
                        return


def run_child_process() -> None:
    """The entry point of the broker process. The only command-line argument is the file descriptor of a pipe.

    The main process sends a `BrokerLoop` down the pipe, and later a request to finish. This process sends back
    statuses, log records, and the exception that ends it, if there is one.
    """
    # A service manager signals both processes. This process must go on until the main process has drained.
    for signal_number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(signal_number, signal.SIG_IGN)
    pipe = multiprocessing.connection.Connection(int(sys.argv[1]))
    to_main_process = QueueHandler(SimpleNamespace(put_nowait=pipe.send))
    logging.basicConfig(level=logging.INFO, format="%(message)s", handlers=[to_main_process])

    def watch_main_process(loop: BrokerLoop) -> None:
        with suppress(EOFError, OSError):
            while pipe.recv():
                loop.finish()
        # The pipe has closed, so the main process was killed. The broker sends unacknowledged messages again.
        os._exit(1)

    try:
        loop: BrokerLoop = pipe.recv()
        threading.Thread(target=watch_main_process, args=(loop,), daemon=True).start()
        loop.run(pipe.send)
    except Exception as error:
        with suppress(OSError):
            pipe.send(error)

"""Start the stream's two processes, and run until the stream is asked to stop."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

from quarterhour.connectors.reference.tables import read_reference
from quarterhour.connectors.registry import connector_class
from quarterhour.connectors.validation import validate_sources
from quarterhour.pipelines.stream.broker.loop import BrokerLoop
from quarterhour.pipelines.stream.broker.process import BrokerProcess
from quarterhour.pipelines.stream.metrics import Metrics, serve_metrics
from quarterhour.pipelines.stream.stopping import StoppedWhileWaiting, StopRequest
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.model import Program
from quarterhour.store.journal import Journal
from quarterhour.store.layout import Store
from quarterhour.store.outbox import Outbox
from quarterhour.store.upgrade import upgrade

log = logging.getLogger("quarterhour.stream")

# The slow imports wait this long for the first attempt to connect, so that a wrong password is reported at once.
FIRST_CONNECTION_WAIT_SECONDS = 3.0


def run_stream(program: Program, stop: threading.Event, on_ready: Callable[[], None] = lambda: None) -> None:
    """Stream the program's sources that have a topic, until another thread or a signal handler sets `stop`.

    Before it returns, the stream publishes the intervals that the messages so far have closed. `on_ready` is called
    once, when the topics are subscribed to and the pipeline is running.
    """
    validate_sources(program)
    if not any(source.topic for source in program.sources) or not program.mqtt:
        fix = "Give a source a 'topic', and add an [mqtt] section with the broker's 'host'."
        raise QuarterhourError("there is nothing to subscribe to", fix, program.file)
    read_reference(program, lambda _: None)  # report a mistake in the program's tables before taking any message
    stamped_on_receipt = _sources_stamped_on_receipt(program)
    store, metrics = Store.open(program, create=True), Metrics()

    def report_ready() -> None:
        log.info("Ready")
        on_ready()

    with ExitStack() as stack:
        stack.enter_context(store.lock("stream"))
        _upgrade_if_needed(store)
        journal = stack.enter_context(closing(Journal(store)))
        outbox = stack.enter_context(closing(Outbox(store)))
        broker = stack.enter_context(closing(BrokerProcess(BrokerLoop(program, store, stamped_on_receipt), metrics)))
        stack.enter_context(serve_metrics(program.mqtt, metrics, lambda: broker.status.connected_since is not None))
        broker.has_tried_to_connect.wait(FIRST_CONNECTION_WAIT_SECONDS)
        if not broker.failure:
            # Beam and Great Expectations take seconds to import. The broker process journals messages meanwhile.
            from quarterhour.pipelines.stream.graph import run_graph
            from quarterhour.pipelines.stream.worker import StreamWorker

            stop_request = StopRequest(lambda: stop.is_set() or broker.failure is not None)
            with suppress(StoppedWhileWaiting):
                run_graph(StreamWorker(program, store, journal, outbox, broker, metrics, stop_request, report_ready))
    if broker.failure:
        raise broker.failure
    log.info("Stopped")


def _sources_stamped_on_receipt(program: Program) -> set[str]:
    """The names of the streamed sources whose messages have no time of their own."""
    return {
        source.name
        for source in program.sources
        if source.topic and getattr(connector_class(source.connector), "stamps_on_receipt", False)
    }


def _upgrade_if_needed(store: Store) -> None:
    if store.needs_upgrade:
        with store.lock("state", wait=True), store.lock("writer", wait=True):
            log.info("Upgrading the store's format")
            upgrade(store)

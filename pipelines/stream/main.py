"""The stream: MQTT to the journal in one process, and the journal to intervals in a Beam graph."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

from quarterhour.connectors.reference.tables import read_reference
from quarterhour.connectors.registry import connector_class
from quarterhour.connectors.validation import validate_sources
from quarterhour.pipelines.stream.broker.exchange import Exchange
from quarterhour.pipelines.stream.broker.relay import Relay
from quarterhour.pipelines.stream.metrics import Metrics, serving
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.model import Program
from quarterhour.store.journal import Journal
from quarterhour.store.layout import Store
from quarterhour.store.outbox import Outbox
from quarterhour.store.upgrade import upgrade

log = logging.getLogger("quarterhour.stream")
FIRST_ANSWER_SECONDS = 3.0


def run_stream(program: Program, stop: threading.Event, on_ready: Callable[[], None] = lambda: None) -> None:
    """Until `stop` is set. Then it publishes what the messages so far have closed, and returns."""
    validate_sources(program)
    sources = [source for source in program.sources if source.topic]
    if not sources or not program.mqtt:
        fix = "Give a source a 'topic', and add an [mqtt] section with the broker's 'host'."
        raise QuarterhourError("there is nothing to subscribe to", fix, program.file)
    read_reference(program, lambda _: None)  # a mistake in it is better told before any message is taken
    timeless = {s.name for s in sources if getattr(connector_class(s.connector), "stamps_on_receipt", False)}
    store, metrics = Store.open(program, create=True), Metrics()

    def announce() -> None:
        log.info("Ready")
        on_ready()

    with ExitStack() as stack:
        stack.enter_context(store.lock("stream"))
        if store.needs_upgrade:
            with store.lock("state", wait=True), store.lock("writer", wait=True):
                log.info("Upgrading the store's format")
                upgrade(store)
        journal, outbox = stack.enter_context(closing(Journal(store))), stack.enter_context(closing(Outbox(store)))
        relay = stack.enter_context(closing(Relay(Exchange(program, store, timeless), metrics)))
        stack.enter_context(serving(program.mqtt, metrics, lambda: relay.status.connected_since is not None))
        relay.has_answer.wait(FIRST_ANSWER_SECONDS)
        if not relay.failure:
            # These take seconds to import, and messages are journaled meanwhile.
            from quarterhour.pipelines.stream.graph import run_graph
            from quarterhour.pipelines.stream.session import Abandoned, Session

            with suppress(Abandoned):
                session = Session(program, store, journal, outbox, relay, metrics, stop, announce)
                run_graph(session)
    if relay.failure:
        raise relay.failure
    log.info("Stopped")

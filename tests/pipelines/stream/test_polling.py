"""Cutting the journal into batches."""

import threading
from types import SimpleNamespace

from quarterhour.pipelines.stream.broker.loop import BrokerStatus
from quarterhour.pipelines.stream.metrics import Metrics
from quarterhour.pipelines.stream.polling import JournalPoller
from quarterhour.pipelines.stream.stopping import StopRequest


def test_the_stream_is_neither_ready_nor_listening_until_the_broker_is_connected():
    empty_journal = SimpleNamespace(last_sequence=0, batch_end=lambda after, limit: limit)
    broker, ready = SimpleNamespace(status=BrokerStatus(connected_since=None)), threading.Event()
    poller = JournalPoller(empty_journal, broker, Metrics(), StopRequest(lambda: False), ready.set)
    assert poller.next_batch(0).listening_ms == 0
    assert not ready.is_set()

    broker.status = BrokerStatus(connected_since=0.0)
    assert poller.next_batch(0).listening_ms > 0
    assert ready.is_set()

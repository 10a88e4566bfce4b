"""Which of the messages that the broker delivers reach the journal."""

import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from quarterhour.connectors.mqtt.connection import Connection, ReceivedMessage
from quarterhour.connectors.mqtt.topics import topic_pattern
from quarterhour.demo.broker import embedded_broker, free_port
from quarterhour.pipelines.stream.broker.receiving import Receiver
from quarterhour.schemas.program.file import load_program
from quarterhour.schemas.program.servers import Mqtt
from quarterhour.store.journal import Journal
from quarterhour.store.layout import Store
from tests.helpers import eventually, source


@pytest.fixture
def journal(project):
    store = Store.open(load_program(project.program(source()).file), create=True)
    with closing(Journal(store)) as journal:
        yield journal


def message(payload=b"{}", topic="telemetry/a", packet_id=1, is_redelivery=False):
    return ReceivedMessage(topic, payload, packet_id, 1, is_redelivery, False)


def payloads_in(journal):
    return [entry.payload for entry in journal.read(0, journal.last_sequence)]


@pytest.mark.parametrize(
    ("topic_filter", "topic", "matches"),
    [
        ("telemetry/+", "telemetry/a", True),
        ("telemetry/+", "telemetry/a/unit-7", False),
        ("telemetry/#", "telemetry", True),
        ("telemetry/#", "telemetry-b/a", False),
        ("$queue/telemetry/+", "telemetry/a", True),
        ("$share/group/telemetry/+/#", "telemetry/a/unit-7", True),
    ],
)
def test_a_filter_matches_the_topics_that_it_subscribes_to(topic_filter, topic, matches):
    assert bool(topic_pattern(topic_filter).fullmatch(topic)) == matches


def test_a_message_that_comes_once_for_each_matching_filter_is_journaled_once_for_the_first_source(journal):
    receiver = Receiver(journal, {"a": "telemetry/a", "b": "telemetry/#"}, set())
    sent_twice = [message(packet_id=packet_id) for packet_id in (1, 2, 3, 4)]
    assert receiver.write_to_journal(sent_twice) == {("a", "journaled"): 2, ("a", "redelivered"): 2}


def test_a_redelivered_message_is_journaled_only_if_it_was_not_before_a_restart(journal):
    Receiver(journal, {"a": "telemetry/a"}, set()).write_to_journal([message(b"1", packet_id=1)])
    redelivered = [message(b"1", packet_id=1, is_redelivery=True), message(b"2", packet_id=2, is_redelivery=True)]
    Receiver(journal, {"a": "telemetry/a"}, set()).write_to_journal(redelivered)
    assert payloads_in(journal) == [b"1", b"2"]


def test_the_streams_own_output_is_ignored(journal):
    output = [message(topic="quarterhour/intervals/a"), message(topic="quarterhour/findings")]
    assert Receiver(journal, {"a": "#"}, set()).write_to_journal(output) == {("a", "ignored"): 2}


def test_a_webhooks_token_is_not_kept(journal):
    Receiver(journal, {"a": "telemetry/a"}, set()).write_to_journal([message(b'{"authToken": "abc", "kwh": 1}')])
    assert payloads_in(journal) == [b'{"authToken": "***", "kwh": 1}']


def test_the_broker_process_starts_without_numpy_and_arrow():
    script = "import sys, quarterhour.pipelines.stream.broker.loop; print({'numpy', 'pyarrow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-P", "-c", script], text=True) == "set()\n"


def test_messages_come_from_a_broker_that_lacks_mqtt_5(monkeypatch):
    monkeypatch.setattr("quarterhour.connectors.mqtt.connection.MQTT5_ANSWER_SECONDS", 0.2)
    port = free_port()
    with embedded_broker(port), closing(Connection(Mqtt(port=port), "test", ["telemetry/#"], Path)) as connection:
        connection.receive(0)
        assert connection.connected_since is not None  # at the first attempt
        connection.publish("telemetry/a", b"1")
        (received,) = eventually(lambda: connection.receive(0.05), pause=0)
        connection.acknowledge([received])
    assert received.payload == b"1"

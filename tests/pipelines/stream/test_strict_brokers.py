from contextlib import closing

import pytest

from quarterhour.connectors.mqtt.topics import topic_pattern
from quarterhour.demo.broker import free_port
from tests.helpers import eventually
from tests.pipelines.stream.rig import Client, at, live_source, ran, streaming
from tests.servers.broker import MOSQUITTO, Broker

pytestmark = pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")


def test_small_packets_few_in_flight_many_filters_and_websockets(project):
    port = free_port()
    limits = (
        f"allow_anonymous true\nmax_packet_size 2000\nmax_inflight_messages 2\nlistener {port} 127.0.0.1\nprotocol "
        f"websockets\nsocket_domain ipv4"
    )
    with Broker(project.folder, limits) as broker, closing(Client(broker)) as client:
        project.program(*(live_source(name) for name in "abcdefghi"), broker.section(port=port, transport="websockets"))
        with streaming(project):
            client.send("telemetry/i", *(ran(f"t{n}", "18:00", 5) for n in range(60)))
            eventually(lambda: len(client.kw) == 60)


def test_what_access_rules_refuse_is_published_once_they_allow_it(project, caplog):
    rules = project.write("acl", "topic readwrite telemetry/#\ntopic read quarterhour/#\n")
    with Broker(project.folder, f"allow_anonymous true\nacl_file {rules}") as broker, closing(Client(broker)) as client:
        project.program(live_source(), broker.section())
        with streaming(project):
            client.send("telemetry/a", ran("t1", "18:00", 5))
            eventually(lambda: "tried again in 2 s" in caplog.text)
            rules.write_text("topic readwrite #\n")
            broker.reload()
            eventually(lambda: client.kw == {("t1", at("18:00")): 1})


def test_a_session_lost_while_the_stream_was_down_is_told(project, caplog):
    with Broker(project.folder, persistence=False) as broker:
        project.program(live_source(), broker.section())
        with streaming(project):
            assert "forgotten" not in caplog.text
        broker.restart()
        with streaming(project):
            eventually(lambda: "forgotten our session" in caplog.text)


def test_overlapping_filters_journal_one_copy(project, broker, client):
    everything = live_source("b").replace("telemetry/b/#", "telemetry/#")
    project.program(live_source(), everything, broker.section())
    with streaming(project):
        client.send("telemetry/a", ran("t1", "18:00", 5))
        eventually(lambda: client.kw)
    project.backfill()
    assert sum(source["read"] for source in project.report["sources"]) == 1
    assert topic_pattern("$queue/telemetry/+").fullmatch("telemetry/a")

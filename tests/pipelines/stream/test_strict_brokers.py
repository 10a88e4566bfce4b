"""Brokers that set limits, lose sessions or deliver copies."""

from contextlib import closing

from quarterhour.demo.broker import free_port
from tests.helpers import eventually
from tests.pipelines.stream.rig import Client, journaled_count, live_source, needs_mosquitto, ran, streaming
from tests.servers.broker import Broker

pytestmark = needs_mosquitto


def test_every_interval_goes_out_despite_small_packets_few_in_flight_many_filters_and_websockets(project):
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
    assert journaled_count(project) == 1

"""Sending the outbox to the broker."""

import json
from contextlib import closing

from quarterhour.connectors.mqtt.connection import Connection
from quarterhour.pipelines.stream.broker import sending
from quarterhour.pipelines.stream.broker.sending import Sender, split_to_fit
from quarterhour.schemas.program.file import load_program
from quarterhour.store.layout import Store
from quarterhour.store.outbox import Outbox
from tests.helpers import eventually
from tests.pipelines.stream.rig import Client, live_source, needs_mosquitto
from tests.servers.broker import Broker


@needs_mosquitto
def test_what_access_rules_refuse_is_published_once_they_allow_it(project, caplog, monkeypatch):
    monkeypatch.setattr(sending, "FIRST_RETRY_SECONDS", 0.05)
    rules = project.write("acl", "topic readwrite telemetry/#\ntopic read quarterhour/#\n")
    with Broker(project.folder, f"allow_anonymous true\nacl_file {rules}") as broker, closing(Client(broker)) as client:
        program = load_program(project.program(live_source(), broker.section()).file)
        connection = Connection(program.mqtt, "stream", ["telemetry/#"], program.path)
        with closing(connection), closing(Outbox(Store.open(program, create=True))) as outbox:
            outbox.save("{}", [("quarterhour/intervals/a", b'[{"kw": 1}]')])
            sender = Sender(outbox, connection)

            def send_until(condition):
                def send_once():
                    connection.receive(0.01)
                    if connection.connected_since is not None:
                        sender.send()
                    return condition()

                eventually(send_once, pause=0)

            send_until(lambda: "tried again in 0.1 s" in caplog.text)  # the second refusal
            assert client.rows == []
            rules.write_text("topic readwrite #\n")
            broker.reload()
            send_until(lambda: not outbox.waiting(0, 1))
        client.catch_up()
        assert client.rows == [{"kw": 1}]


def test_an_array_is_halved_until_each_part_fits():
    assert split_to_fit(b"[11,22,33,44,55]", 7) == [b"[11,22]", b"[33]", b"[44,55]"]


def test_a_finding_that_is_too_long_lists_fewer_devices():
    finding = json.dumps({"device_ids": ["t1", "t2", "t3", "t4"]}).encode()
    assert split_to_fit(finding, 30) == [b'{"device_ids":["t1","t2"]}']


def test_no_part_of_an_array_is_sent_if_one_row_cannot_fit():
    assert split_to_fit(b"[1,22222222]", 7) == []

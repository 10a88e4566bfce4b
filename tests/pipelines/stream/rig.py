"""A real broker, the stream, and a client that plays both the devices and a consumer."""

import json
import threading
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import paho.mqtt.client as paho
import pandas as pd
import pytest

from quarterhour.pipelines.stream.main import run_stream
from quarterhour.schemas.program.file import load_program
from quarterhour.store.journal import Journal
from quarterhour.store.layout import Store
from tests.helpers import eventually, source
from tests.servers.broker import MOSQUITTO

needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="the embedded broker has no persistence, TLS or passwords")


class Client:
    """Publishes as the devices do, and keeps every message that the stream publishes."""

    def __init__(self, broker):
        self.messages, subscribed = [], threading.Event()
        self._paho = paho.Client(paho.CallbackAPIVersion.VERSION2, "test", clean_session=False)
        self._paho.on_connect = lambda client, *_: client.subscribe("quarterhour/#", qos=1)
        self._paho.on_subscribe = lambda *_: subscribed.set()
        self._paho.on_message = lambda _client, _data, message: self.messages.append(message)
        self._paho.reconnect_delay_set(0.1, 0.5)
        self._paho.connect("127.0.0.1", broker.port)
        self._paho.loop_start()
        assert subscribed.wait(60)

    def close(self):
        self._paho.disconnect()
        self._paho.loop_stop()

    def send(self, topic, *bodies, retain=False):
        """Publish each body as a message, and return once the broker has them all."""
        eventually(self._paho.is_connected)
        payloads = [body if isinstance(body, bytes) else json.dumps(body) for body in bodies]
        for receipt in [self._paho.publish(topic, payload, qos=1, retain=retain) for payload in payloads]:
            receipt.wait_for_publish(60)

    def catch_up(self):
        """Wait until every message that the broker has accepted so far has reached this client."""
        markers = len(self.bodies("quarterhour/marker"))
        self.send("quarterhour/marker", {})
        eventually(lambda: len(self.bodies("quarterhour/marker")) > markers, pause=0.005)

    def bodies(self, topic):
        return [json.loads(message.payload) for message in list(self.messages) if message.topic.startswith(topic)]

    @property
    def findings(self):
        return [(body["status"], body["check"], body["severity"]) for body in self.bodies("quarterhour/findings")]

    @property
    def rows(self):
        return [row for body in self.bodies("quarterhour/intervals/") for row in body]

    @property
    def kw(self):
        """The kW by device and time that a consumer has, if it keeps the highest revision of each row."""
        by_revision = sorted(self.rows, key=lambda row: row["revision"])
        latest = {(row["device_id"], row["interval_start"]): row for row in by_revision}
        return {key: round(row["kw"], 6) for key, row in latest.items() if not row["withdrawn"]}


def fetch(port, path):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://127.0.0.1:{port}{path}") as reply:
        return reply.read().decode()


def journaled_count(project):
    with closing(Journal(Store(project.store))) as journal:
        return journal.last_sequence


def kw_of(intervals):
    return {(row.device_id, row.interval_start): round(row.kw, 6) for row in intervals.itertuples()}


def live_source(name="a", connector="runtime", **settings):
    return source(name, connector, **{"files": None, "topic": f"telemetry/{name}/#", "connected_load_kw": 3} | settings)


def at(time_of_day, day="2021-08-12"):
    """A UTC time, as it is exported."""
    return f"{day}T{time_of_day}:00Z"


def ran(device, time_of_day, minutes, day="2021-08-12", **values):
    """A record of runtime. At the 3 kW of a `live_source`, every 5 minutes make 1 kW."""
    return {"device_id": device, "timestamp": at(time_of_day, day), "cool_minutes": minutes} | values


def quarter_hours(first, count):
    return list(pd.date_range(first, periods=count, freq="15min").strftime("%H:%M"))


@contextmanager
def streaming(project, wait_until_ready=True):
    """Run the stream in a thread, which saves its slow imports, and yield the event that says that it is ready."""
    stop, ready = threading.Event(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        stream = pool.submit(run_stream, load_program(project.file), stop, ready.set)
        try:
            if wait_until_ready:
                eventually(lambda: ready.is_set() or stream.done(), pause=0.01)
            yield ready
        finally:
            stop.set()
            stream.result()

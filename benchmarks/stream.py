"""The stream: its rate against a bare subscriber, its latency, and its memory."""

import json
import re
import subprocess
import sys
import time
from collections import Counter
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import numpy as np
import paho.mqtt.client as paho
import psutil

from benchmarks import data
from benchmarks.measure import rival
from benchmarks.mqtt import HOST, packets, publisher
from tests.helpers import Project
from tests.servers.broker import MOSQUITTO, Broker, stream_process

DEVICES = 20_000
QUARTERS, BURST_QUARTERS = 40, 10
STEADY_RATE = 5000
FIRST = datetime(2021, 8, 12, 20, tzinfo=UTC)  # so that the local day changes on the way


def run(root, scale, board):
    devices = round(DEVICES * scale)
    print(f"\n{devices:,} thermostats, in bursts of {devices * BURST_QUARTERS:,} MQTT messages")
    day, rates = data.runtime_day(devices, 0), []
    # The first two of the next quarter move the watermark, so a burst is timed until all of it is published.
    burst = [packet for quarter in range(BURST_QUARTERS) for packet in _messages(day, quarter)]
    burst += _messages(day, BURST_QUARTERS)[:2]
    for number in range(board.rounds):
        with _broker(root / str(number)) as (port, send):
            bare_rate = _bare_rate(port, send, burst)
            with _stream(root / str(number), port, devices) as (_, received):
                began = time.monotonic()
                send(burst)
                _wait_for(received, BURST_QUARTERS - 1, devices)
                rates.append((len(burst) / (time.monotonic() - began), bare_rate))
        print(f"Messages a second: {rates[-1][0]:,.0f}, against {bare_rate:,.0f} for a bare paho subscriber")
    rate, bare_rate = np.median(rates, axis=0)
    board.at_least("stream: rate against bare paho", rate / bare_rate, 0.85)
    board.at_least("stream: messages a second", rate, 5000)
    board.at_most(
        "stream: 99th percentile, seconds", _steadily(root / "steady", devices, QUARTERS, STEADY_RATE, board), 5
    )


def run_crowd(root, scale, board):
    _steadily(root, round(10 * DEVICES * scale), 32, 12_500, board)


def _steadily(folder, devices, quarters, rate, board):
    """Returns the 99th percentile of the time from a watermark to the publication of what it closed."""
    print(f"\n{devices:,} thermostats x {quarters} intervals, at {rate:,} messages a second")
    day, closed_at, memory = data.runtime_day(devices, 0), {}, []
    messages = [_messages(day, quarter) for quarter in range(quarters)]
    with _broker(folder) as (port, send), _stream(folder, port, devices) as (stream, received):
        for quarter, some in enumerate(messages):
            closed_at[quarter - 1] = time.monotonic()
            _send_steadily(send, some, rate)
            memory.append(sum(process.memory_info().rss for process in (stream, *stream.children())) / 1e9)
        _wait_for(received, quarters - 2, devices)
    waits = [(at - closed_at[quarter], rows) for at, quarter, rows in received if quarter in closed_at]
    median, p99 = np.percentile(np.repeat(*zip(*waits, strict=True)), [50, 99])
    _, early, _, late = (np.mean(part) for part in np.array_split(memory, 4))
    print(f"Watermark to publication: median {median:.1f} s, 99th percentile {p99:.1f} s")
    print(
        f"Memory: {early:.2f} GB in the run's second quarter, {late:.2f} GB in its last, {max(memory):.2f} GB at most"
    )
    board.at_most(f"stream of {devices:,}: memory, late against early", late / early, 1.1)
    return p99


@contextmanager
def _broker(folder):
    if not MOSQUITTO:
        sys.exit("Install Mosquitto")
    folder.mkdir(exist_ok=True)
    with Broker(folder, persistence=False) as broker, publisher(broker.port) as send:
        yield broker.port, send


@contextmanager
def _stream(folder, port, devices):
    data.write_program(folder, "runtime", devices, 0, f'topic = "telemetry"\n[mqtt]\nport = {port}\n')
    with stream_process(Project(folder)) as started, _consumer(port) as received:
        yield psutil.Process(started.pid), received


def _messages(day, quarter):
    rows = day.take(np.arange((64 + quarter) % 96, day.num_rows, 96)).to_pylist()
    stamp = f"{FIRST + timedelta(minutes=15 * quarter):%Y-%m-%dT%H:%M:%SZ}"
    numbers = ("cool_minutes", "indoor_temp_f", "outdoor_temp_f")
    bodies = (row | {"timestamp": stamp} | {name: float(row[name]) for name in numbers} for row in rows)
    return packets("telemetry", (json.dumps(body).encode() for body in bodies))


def _send_steadily(send, messages, rate, step=250):
    began = time.monotonic()
    for first in range(0, len(messages), step):
        send(messages[first : first + step])
        time.sleep(max(0, began + (first + step) / rate - time.monotonic()))


def _bare_rate(port, send, messages):
    with subprocess.Popen(rival("bare_paho", str(port), str(len(messages))), stdout=subprocess.PIPE) as subscriber:
        subscriber.stdout.readline()
        began = time.monotonic()
        send(messages)
        subscriber.stdout.readline()
        return len(messages) / (time.monotonic() - began)


@contextmanager
def _consumer(port):
    """Yields a list that gains (time of receipt, quarter, rows)."""
    received, client = [], paho.Client(paho.CallbackAPIVersion.VERSION2)

    def on_message(_client, _data, message):
        for start, rows in Counter(re.findall(rb'"interval_start":"([^"]+)', message.payload)).items():
            received.append((time.monotonic(), (datetime.fromisoformat(start.decode()) - FIRST).seconds // 900, rows))

    client.on_message = on_message
    client.connect(HOST, port)
    client.subscribe("quarterhour/intervals/#", qos=1)
    client.loop_start()
    try:
        yield received
    finally:
        client.loop_stop()


def _wait_for(received, quarter, devices):
    deadline = time.monotonic() + 600
    while sum(rows for _, other, rows in received if other <= quarter) < (quarter + 1) * devices:
        if time.monotonic() > deadline:
            sys.exit("The stream did not publish every interval")
        time.sleep(0.05)

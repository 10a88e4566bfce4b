"""Replay a simulated event afternoon through a broker, and show what the stream publishes."""

from __future__ import annotations

import json
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from importlib.resources import files
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd

from quarterhour.connectors.mqtt.connection import Connection, ReceivedMessage
from quarterhour.demo.broker import HOST, embedded_broker, free_port
from quarterhour.demo.deliveries import runtime_rows, source_name, state_change_rows
from quarterhour.demo.devices import WINDOW_AC_MODELS, SimulatedSummer, simulate_summer
from quarterhour.demo.program import TRUTH_FILE, claim_folder, enrollment_table, write_unquoted_csv
from quarterhour.demo.timeline import (
    EVENT_DAYS,
    EVENT_END_HOUR,
    EVENT_START_HOUR,
    STEPS_PER_DAY,
    STEPS_PER_HOUR,
    STEPS_PER_QUARTER,
    ZONE,
    index_of_day,
)
from quarterhour.pipelines.stream.main import run_stream
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.file import load_program
from quarterhour.schemas.vocabulary import count_in_words
from quarterhour.store.disk import remove

REPLAYED_DAY = EVENT_DAYS[0]
THERMOSTAT_MANUFACTURERS = ("OEM B", "OEM D", "OEM E")
WINDOW_AC_MANUFACTURER = "OEM M"

# Local hours of the replayed day.
FIRST_HOUR, LAST_HOUR = 14, 20
OEM_D_SILENT_FROM_HOUR = 16
LATE_ROW_HOUR, LATE_ROW_SENT_HOUR = 14.5, 16  # one of OEM B's rows is due at the first, and sent at the second

# Real time.
SECONDS_PER_QUARTER_HOUR = 0.4
SECONDS_AFTER_LAST_MESSAGE = 2
START_AND_STOP_TIMEOUT_SECONDS = 60
POLL_SECONDS = 0.05


def replay_event_afternoon(folder: Path, show: Callable[[str], None]) -> None:
    """Run a broker and the stream, send them the afternoon's telemetry, and pass each line of output to `show`.

    The program and its store are written to `folder`, or to its subfolder `live` if it holds the summer's demo.
    """
    claim_folder(folder)
    if (folder / TRUTH_FILE).exists():
        folder /= "live"
    summer, port = simulate_summer(), free_port()
    program = load_program(_write_live_program(folder, summer, port))
    assert program.mqtt
    event = f"an event from {EVENT_START_HOUR}:00 to {EVENT_END_HOUR}:00"
    show(f"Replaying simulated devices on {REPLAYED_DAY}, with {event}, through {HOST}:{port}")
    is_ready, stop = threading.Event(), threading.Event()
    with embedded_broker(port), ThreadPoolExecutor(1) as pool:
        stream = pool.submit(run_stream, program, stop, is_ready.set)
        with closing(Connection(program.mqtt, "demo", ["quarterhour/#"], program.path)) as connection:
            monitor = _StreamMonitor(stream, connection, show)
            try:
                monitor.watch(
                    START_AND_STOP_TIMEOUT_SECONDS,
                    until=lambda: is_ready.is_set() and connection.connected_since is not None,
                )
                for messages in _messages_by_quarter_hour(summer):
                    for topic, payload in messages:
                        connection.publish(topic, payload)
                    monitor.watch(SECONDS_PER_QUARTER_HOUR)
                monitor.watch(SECONDS_AFTER_LAST_MESSAGE)
            finally:
                stop.set()
            monitor.watch(START_AND_STOP_TIMEOUT_SECONDS)
        stream.result()
    if not any((folder / "store" / "intervals").iterdir()):
        raise QuarterhourError(
            "the stream published nothing", "Check that this machine allows connections on loopback."
        )
    show(f"Done. To see the intervals: quarterhour export {folder}")


@dataclass(frozen=True)
class _StreamMonitor:
    """Shows the intervals and the findings that the running stream publishes."""

    stream: Future[None]
    connection: Connection
    show: Callable[[str], None]

    def watch(self, seconds: float, until: Callable[[], bool] = lambda: False) -> None:
        """Show what arrives, until the time is up, `until` is true, or the stream has ended."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and not until() and not self.stream.done():
            packets = self.connection.receive(POLL_SECONDS)
            self.connection.acknowledge(packets)
            for packet in packets:
                for line in _describe_packet(packet):
                    self.show(line)


def _write_live_program(folder: Path, summer: SimulatedSummer, port: int) -> Path:
    """Write the program file and its tables, without the enrollment's faults. Returns the program file's path."""
    remove(folder / "store")
    devices = enrollment_table(summer)
    devices = devices[devices.manufacturer.isin([*THERMOSTAT_MANUFACTURERS, WINDOW_AC_MANUFACTURER])]
    write_unquoted_csv(devices.fillna({"account_id": "0", "dispatch_group": "Other"}), folder / "enrollment.csv")
    write_unquoted_csv(WINDOW_AC_MODELS, folder / "models.csv")
    template = files("quarterhour.demo").joinpath("templates/live.toml").read_text()
    program_file = folder / "program.toml"
    program_file.write_text(template.replace("port = 1883", f"port = {port}"))
    return program_file


def _messages_by_quarter_hour(summer: SimulatedSummer) -> Iterator[list[tuple[str, bytes]]]:
    """Yield the topics and payloads of each quarter hour. A payload is a JSON array of one manufacturer's rows.

    OEM E sends only zeros, and OEM D falls silent. OEM B sends one row late, and one message that is not JSON.
    """
    rows_by_manufacturer = {name: runtime_rows(summer, name) for name in THERMOSTAT_MANUFACTURERS}
    state_changes = state_change_rows(summer.window_acs, WINDOW_AC_MANUFACTURER)
    rows_by_manufacturer[WINDOW_AC_MANUFACTURER] = state_changes
    late_messages = []
    for step in range(_step_at(FIRST_HOUR), _step_at(LAST_HOUR) + 1, STEPS_PER_QUARTER):
        end_step = step + STEPS_PER_QUARTER
        batches = {
            name: rows[(rows.index >= step) & (rows.index < end_step)] for name, rows in rows_by_manufacturer.items()
        }
        if step == _step_at(FIRST_HOUR):  # a window AC reports its present state when it connects
            present_states = state_changes[state_changes.index < end_step].groupby("device_id").tail(1)
            utc_now = batches["OEM D"].timestamp.iloc[0]
            batches[WINDOW_AC_MANUFACTURER] = present_states.assign(timestamp=utc_now)
        if step >= _step_at(OEM_D_SILENT_FROM_HOUR):
            del batches["OEM D"]
        if step == _step_at(LATE_ROW_HOUR):
            late_messages = [_message("OEM B", batches["OEM B"][:1]), (_topic("OEM B"), b"{not json")]
            batches["OEM B"] = batches["OEM B"][1:]
        messages = [_message(name, rows) for name, rows in batches.items() if len(rows)]
        yield messages + late_messages if step == _step_at(LATE_ROW_SENT_HOUR) else messages


def _step_at(hour: float) -> int:
    """The step that begins at a local hour of the replayed day."""
    return index_of_day(REPLAYED_DAY) * STEPS_PER_DAY + round(hour * STEPS_PER_HOUR)


def _message(manufacturer: str, rows: pd.DataFrame) -> tuple[str, bytes]:
    return _topic(manufacturer), rows.to_json(orient="records").encode()


def _topic(manufacturer: str) -> str:
    return f"telemetry/{source_name(manufacturer)}"


def _describe_packet(packet: ReceivedMessage) -> Iterator[str]:
    """Yield a line for a finding, which is a JSON object, or a line for each quarter hour in an array of intervals."""
    body = json.loads(packet.payload)
    if isinstance(body, dict):
        yield f"{body['status']} {body['severity']} {body['check']}: {body['message']}"
        return
    intervals_by_start = defaultdict(list)
    for interval in body:
        intervals_by_start[interval["interval_start"], interval["withdrawn"]].append(interval)
    for (start, is_withdrawn), intervals in sorted(intervals_by_start.items()):
        load = "withdrawn" if is_withdrawn else f"{sum(interval['kw'] for interval in intervals):6.2f} kW"
        local_start = datetime.fromisoformat(start).astimezone(ZoneInfo(ZONE))
        source, revision = intervals[0]["source"], intervals[0]["revision"]
        yield f"{local_start:%H:%M}  {source}  {load}  {count_in_words(len(intervals), 'device')}, revision {revision}"

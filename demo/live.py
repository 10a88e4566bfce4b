"""Replay a simulated event afternoon through a broker, and show what the stream publishes."""

from __future__ import annotations

import json
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime
from importlib.resources import files
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from quarterhour.connectors.mqtt.connection import Connection, Packet
from quarterhour.demo.broker import embedded_broker, free_port
from quarterhour.demo.deliveries import runtime_rows, state_rows
from quarterhour.demo.fleet import MODELS, World, simulate
from quarterhour.demo.program import claim, enrollment, write_csv
from quarterhour.demo.simulation import EVENT_DAYS, FIRST_DAY, STEPS_A_DAY, ZONE
from quarterhour.pipelines.stream.main import run_stream
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.file import load_program
from quarterhour.schemas.vocabulary import count_in_words
from quarterhour.store.disk import remove

FIRST_HOUR, LAST_HOUR = 14, 20
SILENT_FROM_HOUR = 16  # OEM D
QUARTER_SECONDS = 0.4
PATIENCE_SECONDS = 60


def replay(folder: Path, show: Callable[[str], None]) -> None:
    claim(folder)
    folder = folder / "live" if (folder / "truth.parquet").exists() else folder
    world, port = simulate(), free_port()
    program = load_program(_write_program(folder, world, port))
    assert program.mqtt
    show(f"Replaying simulated devices on {EVENT_DAYS[0]}, with an event from 16:00 to 19:00, through 127.0.0.1:{port}")
    ready, stop = threading.Event(), threading.Event()
    with embedded_broker(port), ThreadPoolExecutor(1) as pool:
        streaming = pool.submit(run_stream, program, stop, ready.set)
        with closing(Connection(program.mqtt, "demo", ["quarterhour/#"], program.path)) as connection:

            def watch(seconds: float, until: Callable[[], bool] = streaming.done) -> None:
                deadline = time.monotonic() + seconds
                while time.monotonic() < deadline and not (until() or streaming.done()):
                    deliveries = connection.receive(0.05)
                    connection.acknowledge(deliveries)
                    for line in (line for delivery in deliveries for line in _describe(delivery)):
                        show(line)

            try:
                watch(PATIENCE_SECONDS, until=lambda: ready.is_set() and connection.connected_since is not None)
                for messages in _quarter_hours(world):
                    for topic, payload in messages:
                        connection.publish(topic, payload)
                    watch(QUARTER_SECONDS)
                watch(2)
            finally:
                stop.set()
            watch(PATIENCE_SECONDS)
        streaming.result()
    if not any((folder / "store" / "intervals").iterdir()):
        raise QuarterhourError(
            "the stream published nothing", "Check that this machine allows connections on loopback."
        )
    show(f"Done. To see the intervals: quarterhour export {folder}")


def _write_program(folder: Path, world: World, port: int) -> Path:
    remove(folder / "store")
    devices = enrollment(world)
    devices = devices[devices.manufacturer.isin(["OEM B", "OEM D", "OEM E", "OEM M"])]
    write_csv(devices.fillna({"account_id": "0", "dispatch_group": "Other"}), folder / "enrollment.csv")
    write_csv(MODELS, folder / "models.csv")
    template = files("quarterhour.demo").joinpath("templates/live.toml").read_text()
    (folder / "program.toml").write_text(template.replace("port = 1883", f"port = {port}"))
    return folder / "program.toml"


def _quarter_hours(world: World) -> Iterator[list[tuple[str, bytes]]]:
    """Each one's messages, an array for each source. OEM E sends zeros, D falls silent, and one of B's comes late."""
    rows = {f"oem-{maker.lower()}": runtime_rows(world, f"OEM {maker}") for maker in "BDE"}
    rows["oem-m"] = state_rows(world.window_acs, "OEM M")
    midnight = (EVENT_DAYS[0] - FIRST_DAY).days * STEPS_A_DAY
    first, late = midnight + 12 * FIRST_HOUR, None
    for step in range(first, midnight + 12 * LAST_HOUR + 1, 3):
        batches = {name: some[(some.index >= step) & (some.index < step + 3)] for name, some in rows.items()}
        if step == first:  # a unit that connects tells its state
            now = rows["oem-m"][rows["oem-m"].index < step + 3]
            batches["oem-m"] = now.groupby("device_id").tail(1).assign(timestamp=batches["oem-d"].timestamp.iloc[0])
        if step >= midnight + 12 * SILENT_FROM_HOUR:
            del batches["oem-d"]
        if step == first + 6:
            late, batches["oem-b"] = batches["oem-b"][:1], batches["oem-b"][1:]
        messages = [
            (f"telemetry/{name}", some.to_json(orient="records").encode())
            for name, some in batches.items()
            if len(some)
        ]
        if step == first + 24 and late is not None:
            messages += [
                ("telemetry/oem-b", late.to_json(orient="records").encode()),
                ("telemetry/oem-b", b"{not json"),
            ]
        yield messages


def _describe(delivery: Packet) -> Iterator[str]:
    body = json.loads(delivery.payload)
    if isinstance(body, dict):
        yield f"{body['status']} {body['severity']} {body['check']}: {body['message']}"
        return
    by_time: dict[tuple[str, bool], list[dict[str, Any]]] = defaultdict(list)
    for row in body:
        by_time[row["interval_start"], row["withdrawn"]].append(row)
    for (start, is_withdrawn), rows in sorted(by_time.items()):
        load = "withdrawn" if is_withdrawn else f"{sum(row['kw'] for row in rows):6.2f} kW"
        local = datetime.fromisoformat(start).astimezone(ZoneInfo(ZONE))
        source, revision = rows[0]["source"], rows[0]["revision"]
        yield f"{local:%H:%M}  {source}  {load}  {count_in_words(len(rows), 'device')}, revision {revision}"

"""Write the simulated program to a folder."""

from __future__ import annotations

from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from quarterhour.demo.deliveries import deliveries
from quarterhour.demo.fleet import GROUP, MODELS, World, simulate
from quarterhour.demo.simulation import EVENT_DAYS, EVENT_HOURS, STEP, TIMES, quarters
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.store.disk import remove

MARKER = ".quarterhour-demo"


def write_program(folder: Path) -> Path:
    """The path of its `program.toml`. A demo that is there already is left as it is, with any edits."""
    claim(folder)
    path = folder / "program.toml"
    if path.exists() and (folder / "truth.parquet").exists():
        return path
    remove(folder / "store")  # a live demo's
    world = simulate()
    for name, rows in deliveries(world):
        write_csv(rows, folder / "inbox" / name)
    events = [(*(f"{day} {hour}:00" for hour in EVENT_HOURS), GROUP) for day in EVENT_DAYS]
    write_csv(pd.DataFrame(events, columns=["start", "end", "dispatch_group"]), folder / "events.csv")
    write_csv(enrollment(world), folder / "enrollment.csv")
    write_csv(MODELS, folder / "models.csv")
    for name, rows in _evaluation_tables(world).items():
        write_csv(rows, folder / f"{name}.csv")
    _truth(world).to_parquet(folder / "truth.parquet", index=False)
    path.write_bytes(files("quarterhour.demo").joinpath("templates/program.toml").read_bytes())
    return path


def claim(folder: Path) -> None:
    if folder.exists() and any(folder.iterdir()) and not (folder / MARKER).exists():
        raise QuarterhourError("this folder is not empty, and is no demo", "Name a new one.", folder)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / MARKER).touch()


def enrollment(world: World) -> pd.DataFrame:
    devices = pd.concat([fleet.devices for fleet in world.fleets])
    return devices[devices.manufacturer != "OEM I"]


def write_csv(rows: pd.DataFrame, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    options = pyarrow.csv.WriteOptions(quoting_style="none", quoting_header="none")
    pyarrow.csv.write_csv(pa.Table.from_pandas(rows, preserve_index=False), path, options)


def _truth(world: World) -> pd.DataFrame:
    devices, starts = pd.concat([fleet.devices for fleet in world.fleets]), TIMES[::3]
    truth = {name: np.repeat(devices[name].to_numpy(), len(starts)) for name in ("device_id", "manufacturer")}
    truth["interval_start"] = pd.to_datetime(np.tile(starts, len(devices)), unit="ms", utc=True)
    for name in ("kw", "kw_without_events"):
        truth[name] = quarters(np.concatenate([getattr(fleet, name) for fleet in world.fleets])).ravel()
    return pd.DataFrame(truth)


def _evaluation_tables(world: World) -> dict[str, pd.DataFrame]:
    """The system is a town: a steady 2 MW, and the program's devices."""
    starts, middles = (
        pd.to_datetime(TIMES + offset, unit="ms").strftime("%Y-%m-%dT%H:%M:%SZ") for offset in (0, STEP // 2)
    )
    kw = sum(fleet.kw.sum(axis=0) for fleet in world.fleets if fleet is not world.meters) + np.zeros(len(TIMES))
    scenarios = [
        (name, month, hour, peak - 2 * (hour - 16))
        for name, peak in (("1-in-2", 91), ("1-in-10", 96))
        for month in (7, 8)
        for hour in range(16, 21)
    ]
    return {
        "weather": pd.DataFrame({"timestamp": middles, "outdoor_temp_f": world.outdoor_f.round(1)})[1::3],
        "system_load": pd.DataFrame(
            {"timestamp": starts[::12], "mw": (2 + kw.reshape(-1, 12).mean(axis=1) / 1000).round(4)}
        ),
        "scenarios": pd.DataFrame(scenarios, columns=["scenario", "month", "hour", "outdoor_temp_f"]),
        "opt_outs": pd.DataFrame(
            [("B-001", f"{EVENT_DAYS[0]} 18:45", f"{EVENT_DAYS[0]} 19:00")], columns=["device_id", "start", "end"]
        ),
    }

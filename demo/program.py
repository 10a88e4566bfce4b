"""Write the simulated program to a folder: its program file, its reference tables, its inbox, and the truth."""

from __future__ import annotations

from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from quarterhour.demo.deliveries import delivered_files
from quarterhour.demo.devices import DISPATCH_GROUP, WINDOW_AC_MODELS, SimulatedSummer, simulate_summer
from quarterhour.demo.timeline import (
    EVENT_DAYS,
    EVENT_END_HOUR,
    EVENT_START_HOUR,
    START_OF_STEP,
    STEP_COUNT,
    STEP_MS,
    STEPS_PER_HOUR,
    STEPS_PER_QUARTER,
    mean_by_quarter_hour,
)
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.store.disk import remove

MARKER_FILE = ".quarterhour-demo"  # says that a folder is the demo's own, and may be written over
TRUTH_FILE = "truth.parquet"

TOWN_BASE_LOAD_MW = 2
KW_PER_MW = 1000
SCENARIO_PEAKS_F = {"1-in-2": 91, "1-in-10": 96}  # in the first of `SCENARIO_HOURS`
SCENARIO_MONTHS = (7, 8)
SCENARIO_HOURS = range(16, 21)
SCENARIO_COOLING_F_PER_HOUR = 2


def write_program(folder: Path) -> Path:
    """Write the demo into a new or empty folder, and return the path of its `program.toml`.

    A demo that is in the folder already is left as it is, with any edits.
    """
    claim_folder(folder)
    program_file = folder / "program.toml"
    if program_file.exists() and (folder / TRUTH_FILE).exists():
        return program_file
    remove(folder / "store")  # a live demo may have left its store here
    summer = simulate_summer()
    for name, rows in delivered_files(summer):
        write_unquoted_csv(rows, folder / "inbox" / name)
    reference_tables = {
        "events.csv": _events_table(),
        "enrollment.csv": enrollment_table(summer),
        "models.csv": WINDOW_AC_MODELS,
        "weather.csv": _weather_table(summer),
        "system_load.csv": _system_load_table(summer),
        "scenarios.csv": _scenarios_table(),
        "opt_outs.csv": _opt_outs_table(),
    }
    for name, rows in reference_tables.items():
        write_unquoted_csv(rows, folder / name)
    truth_table(summer).to_parquet(folder / TRUTH_FILE, index=False)
    program_file.write_bytes(files("quarterhour.demo").joinpath("templates/program.toml").read_bytes())
    return program_file


def claim_folder(folder: Path) -> None:
    """Mark a folder as the demo's own. Raises `QuarterhourError` if it holds anything but a demo."""
    has_files = folder.exists() and any(folder.iterdir())
    if has_files and not (folder / MARKER_FILE).exists():
        raise QuarterhourError("this folder is not empty, and is no demo", "Name a new one.", folder)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / MARKER_FILE).touch()


def write_unquoted_csv(rows: pd.DataFrame, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    # Arrow's stubs lack `quoting_header`.
    options = pyarrow.csv.WriteOptions(quoting_style="none", quoting_header="none")  # type: ignore[call-arg]
    pyarrow.csv.write_csv(pa.Table.from_pandas(rows, preserve_index=False), path, options)


def enrollment_table(summer: SimulatedSummer) -> pd.DataFrame:
    """Every device but those of OEM I, whose absence is one of the planted faults."""
    devices = summer.devices
    return devices[devices.manufacturer != "OEM I"]


def truth_table(summer: SimulatedSummer) -> pd.DataFrame:
    """What every device truly drew in each quarter hour, and what it would have drawn without events."""
    devices, starts = summer.devices, START_OF_STEP[::STEPS_PER_QUARTER]
    kw = np.concatenate([cohort.kw for cohort in summer.cohorts])
    kw_without_events = np.concatenate([cohort.kw_without_events for cohort in summer.cohorts])
    return pd.DataFrame(
        {
            "device_id": np.repeat(devices.device_id.to_numpy(), len(starts)),
            "manufacturer": np.repeat(devices.manufacturer.to_numpy(), len(starts)),
            "interval_start": pd.to_datetime(np.tile(starts, len(devices)), unit="ms", utc=True),
            "kw": mean_by_quarter_hour(kw).ravel(),
            "kw_without_events": mean_by_quarter_hour(kw_without_events).ravel(),
        }
    )


def _events_table() -> pd.DataFrame:
    events = [(f"{day} {EVENT_START_HOUR}:00", f"{day} {EVENT_END_HOUR}:00", DISPATCH_GROUP) for day in EVENT_DAYS]
    return pd.DataFrame(events, columns=["start", "end", "dispatch_group"])


def _weather_table(summer: SimulatedSummer) -> pd.DataFrame:
    """An observation at the middle of each quarter hour."""
    middle_steps = slice(STEPS_PER_QUARTER // 2, None, STEPS_PER_QUARTER)
    times = _utc_text(START_OF_STEP[middle_steps] + STEP_MS // 2)
    return pd.DataFrame({"timestamp": times, "outdoor_temp_f": summer.outdoor_f[middle_steps].round(1)})


def _system_load_table(summer: SimulatedSummer) -> pd.DataFrame:
    """The hourly load of a town, which is a steady base and the program's devices."""
    device_kw = np.zeros(STEP_COUNT)
    for cohort in summer.cohorts:
        if cohort is not summer.meters:  # which would count the thermostats twice
            device_kw += cohort.kw.sum(axis=0)
    mw = TOWN_BASE_LOAD_MW + device_kw.reshape(-1, STEPS_PER_HOUR).mean(axis=1) / KW_PER_MW
    return pd.DataFrame({"timestamp": _utc_text(START_OF_STEP[::STEPS_PER_HOUR]), "mw": mw.round(4)})


def _scenarios_table() -> pd.DataFrame:
    """The afternoon temperatures of a usual year and of a hot year, for forecasts."""
    rows = [
        (scenario, month, hour, peak_f - SCENARIO_COOLING_F_PER_HOUR * hours_after_peak)
        for scenario, peak_f in SCENARIO_PEAKS_F.items()
        for month in SCENARIO_MONTHS
        for hours_after_peak, hour in enumerate(SCENARIO_HOURS)
    ]
    return pd.DataFrame(rows, columns=["scenario", "month", "hour", "outdoor_temp_f"])


def _opt_outs_table() -> pd.DataFrame:
    """One thermostat opts out of the last quarter hour of the first event."""
    day = EVENT_DAYS[0]
    return pd.DataFrame({"device_id": ["B-001"], "start": [f"{day} 18:45"], "end": [f"{day} 19:00"]})


def _utc_text(instants: Array) -> list[str]:
    return list(pd.to_datetime(instants, unit="ms").strftime("%Y-%m-%dT%H:%M:%SZ"))

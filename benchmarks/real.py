"""Baselines on real loads. QUARTERHOUR_SAMPLES names the folder that has them."""

import os
import warnings
from pathlib import Path

import pandas as pd

import quarterhour

SETS = {"cambridge_101_buildings": "Europe/London", "nyiso_2013": "America/New_York"}
PLANTED_MW, EVENT_HOURS = 1000, range(12, 18)


def run(root, _scale, board):
    if not (samples := os.environ.get("QUARTERHOUR_SAMPLES")):
        print("Skipped: QUARTERHOUR_SAMPLES is not set")
        return
    warnings.simplefilter("ignore")
    for name, zone in SETS.items():
        given, folder = Path(samples, "truth", name).resolve(), root / name
        folder.mkdir(parents=True, exist_ok=True)
        if name == "nyiso_2013":
            meters = pd.read_csv(given / "load.csv").rename(columns={"load_mw": "kwh"})
        else:
            meters = pd.read_csv(given / "meters.csv.gz")
        meters.to_csv(folder / "meters.csv", index=False)
        system = meters.groupby("timestamp").kwh.sum().rename("mw")
        system.to_csv(folder / "system.csv")
        program = _program(folder, zone, given)
        program.backfill()
        print(f"\n{name}\n{program.accuracy().round(1).to_string(index=False)}")
    peaks = system.groupby(system.index.str[:10]).max()
    days = peaks[pd.to_datetime(peaks.index).weekday < 5].sort_values(ascending=False).index
    for ranks in (slice(5), slice(5, 10)):  # the highest five may hold real events
        found = _planted(folder, zone, given, system, sorted(days[ranks]))
        print(f"top-down, {PLANTED_MW} MW planted on each of {sorted(days[ranks])}: {found.round().tolist()}")
        board.at_least("top-down: the least that it found, in MW", found.min(), 0)


def _program(folder, zone, given, extra=""):
    (folder / "program.toml").write_text(
        f'name = "Real loads"\ntimezone = "{zone}"\nweather = "{given}/weather.csv"\nsystem_load = "system.csv"\n'
        f'{extra}[[sources]]\nname = "meters"\nmanufacturer = "Utility"\n'
        'connector = "energy"\nfiles = "meters.csv"\ndevice_type = "meter"\n'
    )
    return quarterhour.open_program(folder)


def _planted(folder, zone, given, system, days):
    found = []
    for day in days:
        is_event = system.index.str[:13].isin([f"{day}T{hour}" for hour in EVENT_HOURS])
        (system - PLANTED_MW * is_event).to_csv(folder / "system.csv")
        (folder / "events.csv").write_text(f"start,end\n{day} {EVENT_HOURS.start}:00,{day} {EVENT_HOURS.stop}:00\n")
        found.append(_program(folder, zone, given, 'events = "events.csv"\n').impacts("top-down").shed_kw[0] / 1000)
    return pd.Series(found)

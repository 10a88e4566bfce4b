"""The gate on simulated fleets, and on real meters: the faults that it catches, and its false alarms.

QUARTERHOUR_SAMPLES names the folder with the real meters. GATE_SEED moves the seeds; the checks were tuned on 0 to 99.
"""

import os
from collections import Counter
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from quarterhour.schemas.clock import day_of
from tests.expectations.fleets import (
    Feed,
    World,
    cloned,
    held_cells,
    judge,
    replayed,
    scaled,
    set_to,
    shifted,
    simulate,
    zeros_for_a_shed,
)

FIRST_SEED = int(os.environ.get("GATE_SEED", 1000))
LASTS = 4  # days
# Each fault, and whether it is of the size that the targets are for.
FAULTS = {
    "2 hours late": (shifted(2), False),
    "3 hours early": (shifted(-3), True),
    "4 hours late": (shifted(4), True),
    "8 hours late": (shifted(8), True),
    "level x 0.7": (scaled(0.7), False),
    "level x 0.5": (scaled(0.5), True),
    "level x 2": (scaled(2), True),
    "level x 4": (scaled(4), True),
    "level / 15": (scaled(1 / 15), True),
    "always on": (set_to(1), True),
    "a day replayed": (replayed(), True),
    "20 devices replayed": (replayed(slice(20)), True),
    "5 devices cloned": (cloned(5), False),
    "20 devices cloned": (cloned(19), True),
    "all at zero": (set_to(0), True),
    "5 devices at zero": (set_to(0, slice(5)), False),
    "20 devices at zero": (set_to(0, slice(20)), True),
    "zeros from 10 to 18": (set_to(0, hours=(10, 18)), True),
    "an event of zeros": (zeros_for_a_shed, True),
    "zeros over an event that did shed": (set_to(0, hours=(16, 19)), False),
    "no data from 12 to 18": (set_to(np.nan, hours=(12, 18)), True),
    "half of the devices missing": (set_to(np.nan, slice(None, None, 2)), True),
}
VICTIMS = {"homes": "thermostats", "room units": "room ACs", "heaters": "water heaters", "meters": "meters"}


def run(_root, scale, board):
    seeds, trials, clean = range(FIRST_SEED, FIRST_SEED + max(1, round(4 * scale))), [], Counter()
    for seed in seeds:
        world, chance = simulate(seed), np.random.default_rng(seed)
        for label, (fault, _) in FAULTS.items():
            trials += _try(world, label, fault, VICTIMS, chance, "many OEMs")
            trials += _try(
                world.alone("homes", True), label, fault, {"homes": "thermostats"}, chance, "one OEM, temperatures"
            )
            trials += _try(world.alone("homes", False), label, fault, {"homes": "thermostats"}, chance, "one OEM")
    for seed in range(FIRST_SEED, FIRST_SEED + 2 * len(seeds)):
        world = simulate(seed, 98, cooling_a_day=0.25 * (seed % 2))  # every other one runs into autumn
        for setting in (world, world.alone("homes", True), world.alone("shops", True), world.alone("homes", False)):
            clean += _alarms(setting)
    _tell("simulated", trials, clean, board)
    if samples := os.environ.get("QUARTERHOUR_SAMPLES"):
        trials, clean = [], Counter()
        for seed in seeds:
            world, chance = _cambridge(Path(samples), seed, 3 + seed % 2), np.random.default_rng(seed)
            clean += _alarms(world)
            for label, (fault, _) in FAULTS.items():
                trials += (
                    _try(world, label, fault, {"feed 0": "real meters"}, chance, "many OEMs")
                    if "event" not in label
                    else []
                )
        _tell("real meters", trials, clean, board)


def _try(world, label, fault, victims, chance, setting):
    """Plant a fault in each victim, from a random day on which it has at least 40% of its usual load."""
    feeds, wrong, days = dict(world.feeds), {}, {}
    events = [(day_of(event.start, world.zone) - world.first).days for event in world.events]
    for name in victims:
        feed = world.feeds[name]
        levels = np.nanmean(feed.load.reshape(len(feed.load), -1, 96), axis=(0, 2))
        busy = [day for day in range(14, min(len(levels), 42) - LASTS) if levels[day] > 0.4 * np.median(levels)]
        choices = [day for day in events if day >= 7] if "event" in label else busy
        if (
            not choices
            or (label in ("level x 2", "level x 4") and feed.indoor_f is not None)
            or (label == "always on" and feed.indoor_f is None)
        ):
            continue  # runtime that is too long for its row is out_of_range
        days[name] = int(chance.choice(choices))
        feeds[name], wrong[name] = fault(feed, days[name], days[name] + (1 if "event" in label else LASTS))
    planted = replace(world, feeds=feeds)
    verdicts = judge(planted, days=min(42, max(days.values()) + LASTS + 1)) if days else []
    trials = []
    for name, day in days.items():
        severities = {
            v.severity
            for v in verdicts
            if v.source == name and v.first_day == world.day(day) and v.check != "dead_device"
        }
        held = held_cells(planted, name, verdicts)[wrong[name]]
        row = {"fault": label, "victim": victims[name], "setting": setting, "is_target": FAULTS[label][1]}
        trials.append(
            row | {"error": "error" in severities, "told": bool(severities), "wrong": len(held), "held": held.sum()}
        )
    return trials


def _alarms(world):
    verdicts = [verdict for verdict in judge(world) if verdict.check != "dead_device"]
    for verdict in (verdict for verdict in verdicts if verdict.severity == "error"):
        print(
            f"False error: {verdict.manufacturer}, one of {len(world.feeds)}, on {verdict.first_day}: {verdict.detail}"
        )
    days = sum(feed.load.shape[1] // 96 for feed in world.feeds.values())
    return Counter(verdict.severity for verdict in verdicts if "no sign" not in verdict.detail) + Counter(days=days)


def _tell(name, trials, clean, board):
    table = pd.DataFrame(trials)
    columns = table.victim.where(table.setting == "many OEMs", table.setting)
    print(f"\n{name}: the percent of {len(table)} faults that are errors on their first day")
    print(
        (100 * table.groupby(["fault", columns], sort=False).error.mean())
        .round()
        .unstack(sort=False)
        .to_string(na_rep="")
    )
    for setting, rows in table[table.is_target].groupby("setting", sort=False):
        print(
            f"{setting}: {rows.error.mean():.0%} errors, {rows.told.mean():.0%} errors or warnings, "
            f"{rows.held.sum() / rows.wrong.sum():.0%} of the wrong rows held ({len(rows)} faults)"
        )
    print(f"Clean: {clean['error']} errors and {clean['warning']} warnings in {clean['days']:,} OEM-days")
    rows = table[table.is_target & (table.setting == "many OEMs")]
    board.at_least(f"gate, {name}: faults that are errors at once", rows.error.mean(), 0.9)
    board.at_least(f"gate, {name}: wrong rows held", rows.held.sum() / rows.wrong.sum(), 0.8)
    board.at_most(f"gate, {name}: false errors in 500 OEM-days", 500 * clean["error"] / clean["days"], 1)


def _cambridge(samples, seed, feeds):
    """101 buildings' hourly kWh, dealt at random into feeds."""
    rows = pd.read_csv(samples / "truth/cambridge_101_buildings/meters.csv.gz")
    hourly = rows.pivot(index="device_id", columns="timestamp", values="kwh").to_numpy()[:, 23:-1]  # whole local days
    kw = np.repeat(np.random.default_rng(seed).permutation(hourly), 4, axis=1)
    return World(
        {f"feed {n}": Feed("meter", kw[n::feeds]) for n in range(feeds)}, (), date(2010, 6, 2), "Europe/London"
    )

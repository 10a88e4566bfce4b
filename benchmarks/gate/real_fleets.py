"""The gate on four public sets of real devices, each dealt at random into fleets in several ways."""

from dataclasses import replace
from functools import cache, partial
from itertools import chain, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.gate.scoring import (
    busy_days,
    clean_days,
    outcome,
    print_by_fault,
    print_clean,
    print_faults,
    score_clean,
)
from tests.expectations.faults import frozen, replayed, scaled, set_to, shifted
from tests.expectations.fleets import Feed, World, judge

HELD_OUT_MONTHS = (2, 5, 8, 11)  # the rules were not tuned on these
HISTORY_DAYS, FAULT_DAYS = 21, 2
TRIALS = 3  # of each fault, for each split and each of the two kinds of month


class DataSet(NamedTuple):
    file: str
    zone: str
    weather: str | None = None
    columns: tuple = ("kwh",)
    row_minutes: int = 60


SETS = {
    "Cambridge": DataSet(
        "truth/cambridge_101_buildings/meters.csv.gz", "Europe/London", "truth/cambridge_101_buildings/weather.csv"
    ),
    "California, net": DataSet(
        "fleets/california-solar-homes/energy.csv.gz",
        "America/Los_Angeles",
        "fleets/california-solar-homes/weather.csv",
    ),
    "California, load": DataSet(
        "fleets/california-solar-homes/before-solar.csv.gz",
        "America/Los_Angeles",
        "fleets/california-solar-homes/weather.csv",
    ),
    "New South Wales": DataSet("fleets/new-south-wales-homes/energy.csv.gz", "Australia/Sydney", row_minutes=30),
    "thermostats": DataSet(
        "fleets/us-thermostats/runtime.csv.gz", "America/Chicago", columns=("cool_minutes", "heat_minutes")
    ),
    "cooling only": DataSet("fleets/us-thermostats/runtime.csv.gz", "America/Chicago", columns=("cool_minutes",)),
}
# A set, the number of devices in each of its fleets, and whether the weather is given. Faults go into the first fleet.
SPLITS = [
    ("Cambridge", (101,), True),
    ("Cambridge", (25,), False),
    ("Cambridge", (51, 50), False),
    ("Cambridge", (34, 34, 33), True),
    ("Cambridge", (13,) * 5 + (12,) * 3, False),
    ("California, net", (17,), True),
    ("California, net", (17,), False),
    ("California, net", (11, 6), False),
    ("California, load", (17,), True),
    ("California, load", (12,), False),
    ("California, load", (11, 6), True),
    ("New South Wales", (10,), False),
    ("thermostats", (32,), False),
    ("thermostats", (16, 16), False),
    ("thermostats", (12, 10, 10), False),
    ("cooling only", (32,), False),
    ("cooling only", (16, 16), False),
    ("cooling only", (12, 10, 10), False),
]


def _shift(hours, leaves_gap):
    return shifted(hours, leaves_gap), {"shift_hours": hours}


def _factor(factor):
    return scaled(factor), {"factor": factor}


FAULTS = {
    "3 hours late": _shift(3, False),
    "4 hours early": _shift(-4, False),
    "5 hours late, with its gap": _shift(5, True),
    "8 hours late": _shift(8, False),
    "level x 4": _factor(4),
    "level / 4": _factor(1 / 4),
    "level / 15": _factor(1 / 15),
    "level x 1000": _factor(1000),
    "frozen all day": (frozen(), None),
    "frozen from 12 to 18": (frozen((12, 18)), None),
    "a day replayed": (replayed(), None),
    "all at zero": (set_to(0), None),
    "zeros from 12 to 18": (set_to(0, hours=(12, 18)), None),
}


def run(pool, samples, seed, scale, board):
    days = pd.DataFrame(chain.from_iterable(pool.map(partial(_judge_clean_split, samples, seed), SPLITS)))
    days["is_held_out"] = [day.month in HELD_OUT_MONTHS for day in days.day]
    plant = partial(_plant_faults, samples, seed, max(1, round(TRIALS * scale)))
    trials = pd.DataFrame(chain.from_iterable(pool.map(plant, SPLITS)))
    print(f"\nReal fleets, seed {seed}: the percent of faults that are held on their first day")
    print_by_fault(trials, "set", "held")
    for is_held_out, label in ((False, "Months tuned on"), (True, "Months held out")):
        print_faults(label, trials[trials.is_held_out == is_held_out])
        print_clean(label, days[days.is_held_out == is_held_out])
    for name in SETS:
        print_faults(name, trials[trials.set == name])
        print_clean(name, days[days.set == name])
    board.at_least("gate, real: faults held on their first day", trials.held.mean(), 0.9)
    board.at_least("gate, real: the same, in the months held out", trials.held[trials.is_held_out].mean(), 0.9)
    score_clean("real", days, board)


def _judge_clean_split(samples, seed, split):
    return clean_days(deal(samples, seed, *split), set=split[0], setting=str(split))


def _plant_faults(samples, seed, trials, split):
    """A row for each trial of each fault, planted in the split's first fleet on a random busy day."""
    whole, rng, rows = deal(samples, seed, *split), np.random.default_rng([seed, SPLITS.index(split)]), []
    feed = whole.feeds["fleet 0"]
    busy = busy_days(feed, range(HISTORY_DAYS, feed.load.shape[1] // 96 - FAULT_DAYS))
    for (label, (fault, cause)), is_held_out in product(FAULTS.items(), (False, True)):
        if feed.kind == "thermostat" and "level x" in label:
            continue  # runtime that is too long for its row is out_of_range
        choices = [day for day in busy if (whole.day(day).month in HELD_OUT_MONTHS) == is_held_out]
        for day in rng.choice(choices, trials, replace=False).tolist():
            world = whole.part(day - HISTORY_DAYS, day + FAULT_DAYS + 1)
            faulty, is_wrong = fault(world.feeds["fleet 0"], HISTORY_DAYS, HISTORY_DAYS + FAULT_DAYS)
            world = replace(world, feeds=world.feeds | {"fleet 0": faulty})
            labels = {
                "fault": label,
                "set": split[0],
                "split": split,
                "day": whole.day(day),
                "is_held_out": is_held_out,
            }
            rows.append(labels | outcome(world, "fleet 0", HISTORY_DAYS, is_wrong, judge(world), cause))
    return rows


def deal(samples, seed, name, sizes, has_weather):
    """A set's devices, shuffled and dealt into fleets of these sizes."""
    first_day, loads, outdoor_f = _read(samples, name)
    order, feeds = np.random.default_rng([seed, *sizes]).permutation(loads.shape[1]), {}
    for number, devices in enumerate(np.split(order, np.cumsum(sizes))[: len(sizes)]):
        weather = {"outdoor_f": outdoor_f, "has_station": True} if has_weather else {}
        if SETS[name].columns == ("kwh",):
            feeds[f"fleet {number}"] = Feed("meter", loads[0, devices], **weather)
        else:
            shares = loads[:, devices] / SETS[name].row_minutes
            is_heating = shares[-1] > shares[0]
            feeds[f"fleet {number}"] = Feed("thermostat", np.minimum(shares.sum(axis=0), 1), is_heating=is_heating)
    return World(feeds, (), first_day, SETS[name].zone)


@cache
def _read(samples, name):
    """The first whole day, the values as (column, device, quarter hour of the wall clock), and the temperatures."""
    file, zone, weather, columns, row_minutes = SETS[name]

    def on_wall_clock(path):
        rows = pd.read_csv(samples / path)
        return rows.assign(timestamp=pd.to_datetime(rows.timestamp, utc=True).dt.tz_convert(zone).dt.tz_localize(None))

    rows = on_wall_clock(file).drop_duplicates(["device_id", "timestamp"])
    first, end = rows.timestamp.min().ceil("D"), rows.timestamp.max().floor("D")
    quarters = pd.date_range(first, end, freq="15min", inclusive="left")
    row_starts = quarters.floor(f"{row_minutes}min")
    tables = [rows.pivot(index="device_id", columns="timestamp", values=column) for column in columns]
    loads = np.array([table.reindex(columns=row_starts).to_numpy() for table in tables])
    outdoor_f = None
    if weather:
        hourly = on_wall_clock(weather).drop_duplicates("timestamp").set_index("timestamp").outdoor_temp_f
        outdoor_f = hourly.reindex(quarters.floor("h")).to_numpy()
    return first.date(), loads * (60 / row_minutes if columns == ("kwh",) else 1), outdoor_f

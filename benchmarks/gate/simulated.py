"""The gate on simulated fleets: ordinary seasons, good days that look odd, and planted faults."""

from dataclasses import replace
from itertools import chain, product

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
from quarterhour.schemas.clock import day_of
from tests.expectations.faults import cloned, frozen, replayed, scaled, set_to, shifted, zeros_for_a_shed
from tests.expectations.fleets import judge, simulate
from tests.expectations.odd_days import ODD_PROGRAMS

SEASON_DAYS, FIRST_FAULTY_DAY, FAULT_DAYS = 42, 14, 4
# Each fault, whether the targets are for it, and its true cause.
FAULTS = {
    "2 hours late": (shifted(2), False, {"shift_hours": 2}),
    "3 hours early": (shifted(-3), True, {"shift_hours": -3}),
    "4 hours late": (shifted(4), True, {"shift_hours": 4}),
    "8 hours late": (shifted(8), True, {"shift_hours": 8}),
    "level x 0.7": (scaled(0.7), False, {"factor": 0.7}),
    "level x 0.5": (scaled(0.5), True, {"factor": 0.5}),
    "level x 2": (scaled(2), True, {"factor": 2}),
    "level x 4": (scaled(4), True, {"factor": 4}),
    "level / 15": (scaled(1 / 15), True, {"factor": 1 / 15}),
    "always on": (set_to(1), True, None),
    "a day replayed": (replayed(), True, None),
    "20 devices replayed": (replayed(slice(20)), True, None),
    "5 devices cloned": (cloned(5), False, None),
    "20 devices cloned": (cloned(19), True, None),
    "all at zero": (set_to(0), True, None),
    "5 devices at zero": (set_to(0, slice(5)), False, None),
    "20 devices at zero": (set_to(0, slice(20)), True, None),
    "zeros from 10 to 18": (set_to(0, hours=(10, 18)), True, None),
    "an event of zeros": (zeros_for_a_shed, True, None),
    "zeros over an event that did shed": (set_to(0, hours=(16, 19)), False, None),
    "no data from 12 to 18": (set_to(np.nan, hours=(12, 18)), True, None),
    "half of the devices missing": (set_to(np.nan, slice(None, None, 2)), True, None),
    "frozen from 10 to 16": (frozen((10, 16)), False, None),
}
VICTIMS = {"homes": "thermostats", "room units": "room ACs", "heaters": "water heaters", "meters": "meters"}
MANY = "many OEMs"


def run(pool, seeds, board):
    trials = pd.DataFrame(chain.from_iterable(pool.map(_plant_faults, seeds)))
    print(
        f"\nSimulated fleets, seeds {seeds[0]} to {seeds[-1]}: the percent of faults that are errors on their first day"
    )
    print_by_fault(trials, trials.victim.where(trials.setting == MANY, trials.setting), "error")
    for setting, rows in trials[trials.is_target].groupby("setting", sort=False):
        print_faults(setting, rows)
    aimed_at = trials[trials.is_target & (trials.setting == MANY)]
    board.at_least("gate, simulated: faults that are errors at once", aimed_at.error.mean(), 0.85)
    board.at_least("gate, simulated: faults that are errors or warnings", aimed_at.told.mean(), 0.92)

    seasons = pool.map(_ordinary_season, range(seeds[0], seeds[0] + 2 * len(seeds)))
    odd = pool.map(_odd_program, *zip(*product(ODD_PROGRAMS, seeds), strict=True))
    days = pd.DataFrame(chain.from_iterable(chain(seasons, odd)))
    for kind, rows in days.groupby("kind", sort=False):
        print_clean(kind, rows)
    print_clean("All simulated", days)
    score_clean("simulated", days, board)


def _ordinary_season(seed):
    world = simulate(seed, 98, cooling_a_day=0.25 * (seed % 2))  # every other one runs into autumn
    settings = {
        MANY: world,
        "homes alone": world.alone("homes", True),
        "shops alone": world.alone("shops", True),
        "homes alone, no temperatures": world.alone("homes", False),
        "meters alone, no temperatures": world.alone("meters", False),
    }
    return [
        row
        for name, variant in settings.items()
        for row in clean_days(variant, kind="ordinary", setting=f"{name}, seed {seed}")
    ]


def _odd_program(make, seed):
    """With all of its feeds, and with its first alone. One feed alone cannot show that a power cut is one."""
    world, kind = make(seed), make.__name__.replace("_", " ")
    first = next(iter(world.feeds))
    worlds = [world] if kind == "power cuts" else [world, world.alone(first, True), world.alone(first, False)]
    return [
        row
        for variant in worlds
        for row in clean_days(variant, kind=kind, setting=f"{kind}, {len(variant.feeds)} feeds, seed {seed}")
    ]


def _plant_faults(seed):
    world, rng = simulate(seed), np.random.default_rng(seed)
    settings = {
        MANY: (world, VICTIMS),
        "one OEM, temperatures": (world.alone("homes", True), ["homes"]),
        "one OEM": (world.alone("homes", False), ["homes"]),
    }
    return [
        trial | {"setting": setting}
        for label in FAULTS
        for setting, (variant, victims) in settings.items()
        for trial in _plant_in_each_victim(variant, label, victims, rng)
    ]


def _plant_in_each_victim(world, label, victims, rng):
    """Plant a fault in each victim, each from a random day."""
    fault, is_target, cause = FAULTS[label]
    feeds, wrong, days = dict(world.feeds), {}, {}
    event_days = [(day_of(event.start, world.zone) - world.first).days for event in world.events]
    for name in victims:
        feed, choices = world.feeds[name], [day for day in event_days if day >= 7]
        if "event" not in label:
            choices = busy_days(feed, range(FIRST_FAULTY_DAY, SEASON_DAYS - FAULT_DAYS))
        # Runtime that is too long for its row is out_of_range, and energy cannot be "always on".
        does_not_apply = ("always on",) if feed.indoor_f is None else ("level x 2", "level x 4")
        if choices and label not in does_not_apply:
            days[name] = int(rng.choice(choices))
            feeds[name], wrong[name] = fault(feed, days[name], days[name] + (1 if "event" in label else FAULT_DAYS))
    planted = replace(world, feeds=feeds)
    verdicts = judge(planted, days=min(SEASON_DAYS, max(days.values()) + FAULT_DAYS + 1)) if days else []
    return [
        {"fault": label, "victim": VICTIMS[name], "is_target": is_target}
        | outcome(planted, name, day, wrong[name], verdicts, cause)
        for name, day in days.items()
    ]

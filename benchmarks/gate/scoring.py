"""Turn the gate's verdicts into rows that can be counted, and print the counts."""

import math

import numpy as np

from tests.expectations.fleets import held_cells, judge

SURPRISES = ("scale_change", "clock_shift")
USUAL_LOAD_SHARE = 0.4  # a fault is planted only on a day with this much of the median day's load


def clean_days(world, **labels):
    """A row for each fleet and day with data, in a world without planted faults."""
    verdicts = judge(world)
    rows = {
        (name, world.day(day)): labels
        | {"fleet": name, "day": world.day(day), "held": "", "surprise": False, "zeros": False}
        for name, feed in world.feeds.items()
        for day in np.flatnonzero(~np.isnan(feed.load).reshape(len(feed.load), -1, 96).all(axis=(0, 2))).tolist()
    }
    for verdict in verdicts:
        if row := rows.get((verdict.source, verdict.first_day)):
            if verdict.intervals_held:
                row["held"] = f"{verdict.check}: {verdict.detail}"
            else:
                row["surprise"] |= verdict.check in SURPRISES
                row["zeros"] |= verdict.check == "zero_runtime"
    return list(rows.values())


def busy_days(feed, days):
    """The day numbers among `days` on which a feed has enough load for a fault to show."""
    loads = np.abs(feed.load).reshape(len(feed.load), -1, 96)
    levels = np.nansum(loads, axis=(0, 2)) / np.maximum((~np.isnan(loads)).sum(axis=(0, 2)), 1)
    return [day for day in days if levels[day] > USUAL_LOAD_SHARE * np.median(levels)]


def outcome(world, name, day, is_wrong, verdicts, true_cause):
    """What the gate made of a fault that was planted in one feed from a day on."""
    own = [verdict for verdict in verdicts if verdict.source == name and verdict.check != "dead_device"]
    first = [verdict for verdict in own if verdict.first_day == world.day(day)]
    causes = [verdict.cause for verdict in first if verdict.cause and verdict.intervals_held]
    is_held = held_cells(world, name, verdicts)
    last_wrong_day = np.flatnonzero(is_wrong.any(axis=0)).max(initial=96 * day) // 96
    return {
        "error": any(verdict.severity == "error" for verdict in first),
        "held": any(verdict.intervals_held for verdict in first),
        "told": bool(first),
        "wrong_rows": int(is_wrong.sum()),
        "wrong_rows_held": int(is_held[is_wrong].sum()),
        "held_afterwards": bool(is_held[:, 96 * (last_wrong_day + 1) :].any()),
        "has_cause": bool(causes),
        "wrong_cause": any(not _is_same(cause, true_cause) for cause in causes),
    }


def _is_same(cause, true_cause):
    return all(math.isclose(value, (true_cause or {}).get(key, math.nan)) for key, value in cause.items())


def print_by_fault(trials, columns, result):
    table = 100 * trials.groupby(["fault", columns], sort=False)[result].mean()
    print(table.round().unstack(sort=False).to_string(na_rep=""))


def print_faults(label, trials):
    print(
        f"{label}: of {len(trials)} faults, {trials.error.mean():.1%} errors and {trials.told.mean():.1%} errors or "
        f"warnings; {trials.wrong_rows_held.sum() / trials.wrong_rows.sum():.0%} of the wrong rows held; "
        f"{trials.has_cause.sum()} with a cause, {trials.wrong_cause.sum()} of them wrong; "
        f"{trials.held_afterwards.sum()} still held after the fault"
    )


def print_clean(label, days):
    print(
        f"{label}: of {len(days):,} clean fleet-days, {(days.held != '').sum()} held, {days.surprise.sum()} with a "
        f"warning of surprise, {days.zeros.sum()} with a warning of zeros"
    )


def score_clean(name, days, board):
    for row in days[days.held != ""].itertuples():
        print(f"  False hold: {row.setting}, {row.fleet}, {row.day}: {row.held}")
    board.at_most(f"gate, {name}: false holds in 1,000 fleet-days", 1000 * (days.held != "").mean(), 1)
    board.at_most(f"gate, {name}: surprises in 50 fleet-days", 50 * days.surprise.mean(), 1)

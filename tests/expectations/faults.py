"""Faults to plant in a simulated or a real feed.

A fault is called with a feed and a range of days. It gives the faulty feed, and marks the cells that it made wrong.
"""

from dataclasses import replace

import numpy as np


def _each_day(change):
    """A fault that changes each day's (device, quarter hour) in place, and says which cells it has made wrong."""

    def plant(feed, first, end):
        load = feed.load.copy()
        for day in range(first, end):
            slots = slice(96 * day, 96 * day + 96)
            change(load[:, slots], feed.load[:, : 96 * day])
        is_wrong = (load != feed.load) & ~np.isnan(load)
        return replace(feed, load=load), is_wrong

    return plant


def scaled(factor, devices=slice(None)):
    def change(load, _):
        load[devices] *= factor

    return _each_day(change)


def set_to(value, devices=slice(None), hours=(0, 24)):
    def change(load, _):
        load[devices, 4 * hours[0] : 4 * hours[1]] = value

    return _each_day(change)


def replayed(devices=slice(None)):
    def change(load, earlier):
        load[devices] = earlier[devices, -7 * 96 : -6 * 96]

    return _each_day(change)


def cloned(devices):
    def change(load, _):
        load[1 : devices + 1] = load[np.argmax(np.count_nonzero(np.diff(np.nan_to_num(load)), axis=1))]

    return _each_day(change)


def zeros_for_a_shed(feed, first, end):
    """The event never reached the devices, and its hours were filled with zeros."""
    if feed.uncalled:
        day = np.arange(feed.load.shape[1]) // 96 == first
        load, indoor = (np.where(day, *pair) for pair in zip(feed.uncalled(), (feed.load, feed.indoor_f), strict=True))
        feed = replace(feed, load=load, indoor_f=indoor)
    return set_to(0, hours=(16, 19))(feed, first, end)


def frozen(hours=(0, 24)):
    """Each device repeats its last reading before those hours."""

    def change(load, earlier):
        last = load[:, 4 * hours[0] - 1] if hours[0] else earlier[:, -1]
        load[:, 4 * hours[0] : 4 * hours[1]] = last[:, None]

    def plant(feed, first, end):
        is_wrong = np.zeros(feed.load.shape, bool)
        for day in range(first, end):  # one day at a time, so that a whole day goes on from the frozen day before
            feed, of_day = _each_day(change)(feed, day, day + 1)
            is_wrong |= of_day
        return feed, is_wrong

    return plant


def shifted(hours, leaves_gap=False):
    """With `leaves_gap`, the hours that a real shift leaves empty are empty. Otherwise the next day fills them."""

    def plant(feed, first, end):
        def move(series):
            moved = series.copy()
            moved[..., 96 * first : 96 * end] = np.roll(series, 4 * hours, axis=-1)[..., 96 * first : 96 * end]
            return moved

        arrays = {name: values for name, values in vars(feed).items() if isinstance(values, np.ndarray)}
        series = {
            name: move(values) for name, values in arrays.items() if not (name == "outdoor_f" and feed.has_station)
        }
        if leaves_gap:
            gap = slice(96 * first, 96 * first + 4 * hours) if hours > 0 else slice(96 * end + 4 * hours, 96 * end)
            series["load"][:, gap] = np.nan
        return replace(feed, **series), (series["load"] != feed.load) & ~np.isnan(series["load"])

    return plant

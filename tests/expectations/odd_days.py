"""Simulated programs whose data is good, and that have days unlike any before. The gate must hold none of them."""

from dataclasses import replace
from datetime import date

import numpy as np

from tests.expectations.fleets import HOURS, Feed, World, cooling, simulate, weather

DAYS, CHANGE_DAY = 35, 22  # the odd days begin on a Tuesday, after three ordinary weeks
DAY, HOUR = np.repeat(np.arange(DAYS), 96), np.tile(HOURS, DAYS)
IS_ODD = DAY >= CHANGE_DAY
RAMP = np.clip(DAY + HOUR / 24 - CHANGE_DAY + 0.25, 0, 0.5) * 2  # from 0 to 1 over the night before


def household_kw(rng, devices):
    base = 0.35 + 0.3 * np.exp(-((HOUR - 7.5) ** 2) / 3) + 0.6 * np.exp(-((HOUR - 19) ** 2) / 8)
    return rng.lognormal(0, 0.4, (devices, 1)) * base * rng.gamma(4, 1 / 4, (devices, len(HOUR)))


def heat_wave(seed):
    """Three mild weeks, and then 22 F hotter."""
    return simulate(seed, DAYS, warming_f=22 * RAMP - 12)


def cold_snap(seed):
    """Heat pumps cool for three weeks, and then heat. One feed of meters has them too, and two have gas furnaces."""
    rng = np.random.default_rng(seed)
    air, never = weather(rng, DAYS) - 6 - 35 * RAMP, np.zeros(len(HOUR), bool)

    def heat_pumps(devices):
        cools, heats = (cooling(rng, outside, devices, never)[0] for outside in (air, 132 - air))
        return np.maximum(cools, heats), heats > cools

    feeds = {}
    for name in ("heat pumps", "other heat pumps"):
        load, is_heating = heat_pumps(30)
        feeds[name] = Feed("thermostat", load, outdoor_f=air + rng.normal(0, 1), is_heating=is_heating)
    for name, heating_kw in (("electric homes", 5), ("gas homes", 0.2), ("other gas homes", 0.2)):
        load, is_heating = heat_pumps(30)
        kw = household_kw(rng, 30) + np.where(is_heating, heating_kw, 2) * load
        feeds[name] = Feed("meter", kw.round(3), outdoor_f=air, has_station=True)
    return World(feeds, first=date(2021, 9, 27))


def holidays(seed):
    """Offices and shops close for two weeks that no calendar lists, and people at home get up later."""
    rng = np.random.default_rng(seed)
    air, is_working = weather(rng, DAYS), (DAY % 7 < 5) & ~IS_ODD
    is_open, never = is_working & (HOUR >= 8) & (HOUR < 18), np.zeros(len(HOUR), bool)

    def homes(devices):
        kw = household_kw(rng, devices)
        return Feed("meter", np.where(is_working, kw, 1.15 * np.roll(kw, 6, axis=1)).round(3))

    offices = (np.where(IS_ODD, 2.2, 4) + 16 * is_open) * rng.lognormal(0, 0.7, (30, 1))
    feeds = {
        "offices": Feed("meter", (offices * rng.uniform(0.8, 1.2, offices.shape)).round(3)),
        "homes": homes(30),
        "other homes": homes(30),
        "shops": Feed("thermostat", *cooling(rng, air, 30, never, is_on=is_open), air),
        "home thermostats": Feed("thermostat", *cooling(rng, air, 30, never), air),
    }
    return World(feeds)


def power_cuts(seed):
    """The whole region is dark for eight hours. A week later, a storm darkens 40% of the homes for two days."""
    world = simulate(seed, DAYS)
    is_cut = (DAY == CHANGE_DAY) & (HOUR >= 11) & (HOUR < 19)
    is_storm = (DAY == CHANGE_DAY + 7) | (DAY == CHANGE_DAY + 8)

    def darkened(feed):
        is_dark = is_cut | (is_storm & (np.arange(len(feed.load)) % 5 < 2)[:, None])
        return replace(feed, load=np.where(is_dark, 0 * feed.load, feed.load))

    return replace(world, feeds={name: darkened(feed) for name, feed in world.feeds.items()})


def solar_homes(seed):
    """Net meters under three clear weeks, and then under clouds that come and go."""
    rng = np.random.default_rng(seed)
    clear = np.where(np.arange(DAYS) < CHANGE_DAY, rng.uniform(0.85, 1, DAYS), rng.uniform(0.05, 1, DAYS))
    sun = np.repeat(clear, 96) * np.maximum(np.cos((HOUR - 12.5) / 13 * np.pi), 0) ** 2

    def net(devices, panels_kw):
        solar = panels_kw * rng.uniform(0.7, 1.3, (devices, 1)) * sun
        return Feed("meter", (household_kw(rng, devices) - solar).round(3))

    return World({"solar homes": net(30, 4.5), "other solar homes": net(20, 3), "homes": net(30, 0)})


ODD_PROGRAMS = (heat_wave, cold_snap, holidays, power_cuts, solar_homes)

"""Cloned devices: one device's series was sent under the ids of many, as a wrong join does."""

from __future__ import annotations

import numpy as np

from quarterhour.expectations.checks.declaration import Bound, ProfileTable, below
from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.fleet import SAMPLE_DEVICES
from quarterhour.expectations.history.statistics import mean
from quarterhour.expectations.profiles.devices import hourly_matrix
from quarterhour.expectations.rules.copies.varied import FEW_CHANGES, is_varied
from quarterhour.expectations.rules.rule import Anomaly, Rule
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.vocabulary import CheckName


def count_clones(fingerprints: Array, changes: Array, loads: Array) -> Array:
    """For each device with a varied series, how many devices share that series, itself included. Otherwise 1.

    `changes` counts each device's changes of load, and `loads` is (device, hour).
    """
    _, first, series, sharers = np.unique(fingerprints, return_index=True, return_inverse=True, return_counts=True)
    shared = np.flatnonzero(sharers > 1)
    sharers[shared[~is_varied(changes[first[shared]], loads[first[shared]])]] = 1
    return np.asarray(sharers[series])


def detect(context: FleetContext) -> Anomaly | None:
    changes = context.column("changes")
    candidates = np.flatnonzero((changes >= FEW_CHANGES) & ~context.is_device_hidden)
    fingerprints = context.totals["fingerprint"][candidates]
    if len(np.unique(fingerprints)) == len(candidates):
        return None
    loads = hourly_matrix(context.today.profile, "hourly_load")[context.fleet.rows[candidates]]
    clones = np.ones(len(changes))
    clones[candidates] = count_clones(fingerprints, changes[candidates], loads)
    is_among_most, sample_loads = clones[:SAMPLE_DEVICES] == clones.max(), context.fleet.loads
    others = None if is_among_most.all() else mean(sample_loads[~is_among_most])
    detail = f"{clones.max():,.0f} devices have the same value in every interval: one device's data seems to be copied"
    evidence = context.evidence(others, mean(sample_loads[is_among_most]))
    return Anomaly(clones, is_proven=True, detail=detail, devices=clones > 1, evidence=evidence)


RULE = Rule(
    "cloned_devices",
    CheckName.CLONED_DEVICES,
    detect,
    error=Bound(
        ProfileTable.DEVICE_DAYS,
        "cloned_devices",
        "A device is not one of many that have the same varied series.",
        lambda thresholds: below(thresholds.copied_devices),
    ),
)

"""`replayed_day` and `cloned_devices`: series that are equal, though they are too varied to be so by chance."""

from __future__ import annotations

import numpy as np

from quarterhour.expectations.memory.case import LEAST_PEER_DEVICES, Case, Sign
from quarterhour.expectations.memory.fleet import SAMPLE, Fleet, column_means
from quarterhour.expectations.memory.past import COPY_DAYS
from quarterhour.expectations.profiles.devices import hourly_matrix
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.findings import Evidence

VARIED_CHANGES = 8
LEAST_TO_TELL = 3


def replayed_day(case: Case) -> Sign | None:
    fleet, changes = case.fleet, case.column("changes")
    best: tuple[int, Fleet, Array] | None = None
    for day in case.past.days_before(fleet.day, COPY_DAYS):
        if earlier := case.past.fleets(day).get(fleet.key):
            is_there, place = earlier.find(fleet.ids)
            is_equal = is_there & (earlier.fingerprints[place] == fleet.fingerprints) & (changes > 1)
            if np.count_nonzero(is_equal) >= LEAST_TO_TELL:
                number = _count_varied(case, is_equal)
                best = best if best and best[0] >= number else (number, earlier, is_equal)
    if not best:
        return None
    number, earlier, is_equal = best
    is_sure = number >= min(case.limits.copied_devices, max(LEAST_PEER_DEVICES, len(fleet.ids)))
    detail = f"every value is the same as on {earlier.day:%b} {earlier.day.day}. That day may have been sent again"
    return Sign(number / LEAST_TO_TELL, is_sure, detail, devices=is_equal, evidence=_evidence(case, is_equal))


def cloned_devices(case: Case) -> Sign | None:
    candidates = np.flatnonzero((case.column("changes") >= VARIED_CHANGES // 2) & ~case.is_out)
    prints, sizes = np.unique(case.fleet.fingerprints[candidates], return_counts=True)
    is_cloned, largest = np.zeros(len(case.fleet.ids), bool), 0
    least = case.limits.copied_devices * 0.6
    for fingerprint in prints[sizes >= least]:
        is_equal = case.fleet.fingerprints == fingerprint
        if number := _count_varied(case, is_equal):
            is_cloned, largest = is_cloned | is_equal, max(largest, number)
    if not largest:
        return None
    detail = f"{largest:,} of them have the same value in every interval. One device's data may have been copied"
    is_sure = largest >= case.limits.copied_devices
    return Sign(largest / least, is_sure, detail, devices=is_cloned, evidence=_evidence(case, is_cloned))


def _count_varied(case: Case, devices: Array) -> int:
    """A series that only switches on and off, or repeats itself within the day, may come from a timer."""
    changes = case.column("changes")[devices]
    loads = hourly_matrix(case.profile, "hourly_load")[case.fleet.rows[devices]]
    levels = 1 + (np.diff(np.sort(loads), axis=1) > 0).sum(axis=1)
    is_timed = (changes < VARIED_CHANGES) & ((changes < VARIED_CHANGES // 2) | (levels < 3))
    for period in range(1, 18):
        differences = np.abs(loads[:, period:] - loads[:, :-period])
        is_timed |= ~(differences > 1e-6).any(axis=1) & ((loads[:, period:] > 0) & (differences <= 1e-6)).any(axis=1)
    return int((~is_timed).sum())


def _evidence(case: Case, devices: Array) -> Evidence:
    """The copies, against the fleet's other devices or else its usual day."""
    loads, is_copy = case.fleet.loads, devices[:SAMPLE]
    others = loads[~is_copy] if not is_copy.all() or not case.comparison else case.comparison.curves
    return case.evidence(column_means(others), column_means(loads[is_copy]))

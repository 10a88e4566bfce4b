"""Split a day's intervals into the intervals that pass and the intervals that are held."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from quarterhour.schemas.arrays import (
    Array,
    DictionaryArray,
    dictionary_array,
    distinct_values,
    is_among,
    to_list,
    to_numpy,
)
from quarterhour.schemas.findings import Verdict
from quarterhour.schemas.intervals import HELD
from quarterhour.schemas.vocabulary import Flag
from quarterhour.store.disk import digest

MOST_CHECKS_IN_INT64 = 62  # with one bit for each check. More checks need Python's own integers, which are slower


def apply_holds(intervals: pa.Table, holds: Sequence[Verdict]) -> tuple[pa.Table, pa.Table]:
    """Return the intervals that pass, and the intervals that are held.

    `intervals` are all from one day, and `holds` are that day's verdicts that hold data. The held intervals gain the
    column `held_by`, which names each check that holds them, as in "out_of_range|scale_change".
    """
    check_names = sorted({hold.check for hold in holds})
    is_held_by_check = np.zeros((len(check_names), intervals.num_rows), bool)
    for hold in holds:
        is_held_by_check[check_names.index(hold.check)] |= _is_covered_by(hold, intervals)
    is_held = np.logical_or.reduce(is_held_by_check, axis=0)
    held_by = _join_check_names(check_names, is_held_by_check[:, is_held])
    held = intervals.filter(is_held).add_column(HELD.get_field_index("held_by"), "held_by", held_by)
    passed = intervals.filter(~is_held) if held.num_rows else intervals
    return passed, held


def _is_covered_by(hold: Verdict, intervals: pa.Table) -> Array:
    """True for each interval that a verdict holds. A verdict may be limited to one flag, or to some times."""
    is_of_source = is_among(intervals["source"], pa.array([hold.source]))
    is_covered: Array = is_of_source & is_among(intervals["device_id"], hold.device_ids)
    if hold.held_flag:
        flag_texts, text_of_row = distinct_values(intervals["flags"])
        has_flag = np.array([Flag(hold.held_flag).text in text.split("|") for text in to_list(flag_texts)], np.bool_)
        is_covered &= has_flag[text_of_row]
    if hold.held_starts:
        is_covered &= np.isin(to_numpy(intervals["interval_start"].cast(pa.int64())), hold.held_starts)
    return is_covered


def _join_check_names(check_names: Sequence[str], is_held_by_check: Array) -> DictionaryArray:
    """For each interval, the names of the checks that hold it. `is_held_by_check` is (check, interval).

    Each interval's checks are packed into the bits of one number, so that each combination is spelled out only once.
    """
    integer_type = np.int64 if len(check_names) <= MOST_CHECKS_IN_INT64 else object
    bits = (is_held_by_check.T.astype(integer_type) << np.arange(len(check_names))).sum(axis=1)
    combinations, combination_of_row = np.unique(bits, return_inverse=True)
    labels = [
        "|".join(name for bit, name in enumerate(check_names) if combination >> bit & 1)
        for combination in combinations.tolist()
    ]
    return dictionary_array(labels, combination_of_row)


def digest_of_holds(holds: Sequence[Verdict]) -> str:
    """A digest that is equal for two lists of verdicts that hold the same intervals. With no holds it is empty."""
    if not holds:
        return ""
    what_is_held = (
        (hold.check, hold.source, hold.held_flag, hold.held_starts, sorted(hold.device_ids.to_pylist()))
        for hold in holds
    )
    return digest(sorted(what_is_held))

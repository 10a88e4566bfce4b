"""Part a day's intervals into those that pass and those that are held."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from quarterhour.schemas.arrays import dictionary_array, distinct_values, is_among, to_numpy
from quarterhour.schemas.findings import Verdict
from quarterhour.schemas.intervals import HELD
from quarterhour.schemas.vocabulary import Flag
from quarterhour.store.disk import digest


def apply_holds(intervals: pa.Table, holds: Sequence[Verdict]) -> tuple[pa.Table, pa.Table]:
    """What passes, and what is held with its `held_by` column."""
    names = sorted({hold.check for hold in holds})
    held_by = np.zeros((len(names), intervals.num_rows), bool)
    for hold in holds:
        is_held = is_among(intervals["device_id"], hold.device_ids) & is_among(
            intervals["source"], pa.array([hold.source])
        )
        if hold.held_flag:
            flags, index = distinct_values(intervals["flags"])
            is_held &= np.array([Flag(hold.held_flag).text in text.split("|") for text in flags.to_pylist()], bool)[
                index
            ]
        if hold.held_starts:
            is_held &= np.isin(to_numpy(intervals["interval_start"].cast(pa.int64())), hold.held_starts)
        held_by[names.index(hold.check)] |= is_held
    is_held = np.logical_or.reduce(held_by, axis=0)
    reasons = held_by[:, is_held]
    code = (reasons.T.astype(object if len(names) > 62 else np.int64) << np.arange(len(names))).sum(axis=1)
    codes, index = np.unique(code, return_inverse=True)
    labels = ["|".join(name for bit, name in enumerate(names) if code >> bit & 1) for code in codes.tolist()]
    held = intervals.filter(is_held).add_column(
        HELD.get_field_index("held_by"), "held_by", dictionary_array(labels, index)
    )
    return (intervals.filter(~is_held) if held.num_rows else intervals), held


def hold_key(holds: Sequence[Verdict]) -> str:
    """Equal for two lists of verdicts that hold the same intervals."""
    keys = ((h.check, h.source, h.held_flag, h.held_starts, sorted(h.device_ids.to_pylist())) for h in holds)
    return digest(sorted(keys)) if holds else ""

"""Merge the events that overlap for a device, so that no hour is paid twice."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from quarterhour.impacts.inputs.dispatch import Dispatch
from quarterhour.schemas.arrays import Array


def group_overlapping(dispatches: Sequence[Dispatch]) -> list[list[Dispatch]]:
    """Split dispatches, which are in order of start, into groups in which each overlaps an earlier one of its group."""
    groups: list[list[Dispatch]] = []
    for dispatch in dispatches:
        if groups and dispatch.start < _last_end(groups[-1]):
            groups[-1].append(dispatch)
        else:
            groups.append([dispatch])
    return groups


def merge_for_each_device(
    overlapping: Sequence[Dispatch], devices: pd.DataFrame
) -> Iterator[tuple[Dispatch, pd.DataFrame]]:
    """Yield each merged dispatch, with the devices that answer for it. `devices` comes from `assign_payees`.

    For example, group A is dispatched from 16:00 to 18:00, and everybody from 17:00 to 19:00. The devices of A then
    answer for one event from 16:00 to 19:00, and the other devices for one from 17:00 to 19:00.
    """
    answers_for = np.array([_answers_for(dispatch, devices) for dispatch in overlapping]).T  # (device, dispatch)
    combinations, combination_of_device = np.unique(answers_for, axis=0, return_inverse=True)
    for number, combination in enumerate(combinations):
        for group in group_overlapping(list(compress(overlapping, combination))):
            merged_event = replace(group[0].events[0], end=_last_end(group))
            own_devices = devices[combination_of_device == number].reset_index(drop=True)
            yield Dispatch((merged_event,), group[0].zone), own_devices


def _answers_for(dispatch: Dispatch, devices: pd.DataFrame) -> Array:
    """For each device, True if it is dispatched, or is the meter that is paid for a dispatched device."""
    is_dispatched = dispatch.includes(devices)
    is_payee = devices.device_id.isin(devices.payee_id[is_dispatched]) & ~devices.is_control
    return np.asarray(is_dispatched | is_payee)


def _last_end(dispatches: Sequence[Dispatch]) -> int:
    return max(dispatch.end for dispatch in dispatches)

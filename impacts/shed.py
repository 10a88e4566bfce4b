"""The load shed of each event, by device type; and the list of what each baseline was made from."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from quarterhour.expectations.checks.declaration import Frame
from quarterhour.impacts.study import Result
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.impacts import Baseline
from quarterhour.schemas.vocabulary import count

MEASURES = ["devices", "baseline_kw", "actual_kw", "shed_kw", "shed_se_kw", "shed_percent", "aggregate_shed_kw"]


def per_device(result: Result) -> Frame:
    """Means over the event, blank for a device that is left out."""
    estimate = result.estimate
    curves = {"baseline_kw": estimate.baseline, "actual_kw": estimate.actual, "unadjusted_kw": estimate.unadjusted}
    means = {name: curve[:, estimate.during].mean(axis=1) for name, curve in curves.items()} | {
        "shed_kw": estimate.shed_kw
    }
    return result.devices.assign(**{name: np.where(estimate.is_measured, kw, np.nan) for name, kw in means.items()})


def shed_table(results: Sequence[Result], method: Baseline, by: str | None = None) -> Frame:
    keys = ["device_type", *([{"device": "device_id"}.get(by, by)] if by else [])]
    tables = []
    for result in results:
        groups = per_device(result).groupby(keys, dropna=False)
        table = groups[["baseline_kw", "actual_kw", "shed_kw"]].mean().assign(devices=groups.shed_kw.count())
        is_dynamic = method.adjustment == "dynamic"
        variance = groups.unadjusted_kw.var() + groups.actual_kw.var() if is_dynamic else groups.shed_kw.var()
        table["shed_se_kw"] = np.sqrt(variance / table.devices)
        table["shed_percent"] = 100 * table.shed_kw / table.baseline_kw.where(table.baseline_kw > 0)
        enrolled = groups.is_enrolled.sum()
        table["aggregate_shed_kw"] = table.shed_kw * enrolled.where(enrolled > 0, groups.size())
        tables.append(table[table.devices > 0].reset_index().assign(**result.call.times))
    return pd.concat(tables)[["event_start", "event_end", *keys, *MEASURES]]


def audit_table(results: Sequence[Result]) -> Frame:
    tables = []
    for result in results:
        estimate = result.estimate
        table = per_device(result).assign(
            **result.call.times,
            status=_status(result),
            baseline_days=["|".join(str(day) for day in days if day) for days in estimate.days.tolist()],
            adjustment=np.where(estimate.is_measured, estimate.adjustment, np.nan),
        )
        tables.append(table)
    described = ["event_start", "event_end", "device_id", "device_type", "status", "baseline_days", "adjustment"]
    return pd.concat(tables)[[*described, "unadjusted_kw", "baseline_kw", "actual_kw", "shed_kw"]]


def left_out(results: Sequence[Result]) -> Iterator[str]:
    """A line for each event that some dispatched device is missing from."""
    for result in results:
        reasons = pd.Series(_status(result))[~result.estimate.is_measured].value_counts()
        if len(reasons):
            listed = ", ".join(f"{number:,} with {reason}" for reason, number in reasons.items())
            dispatched = count(len(result.devices), "dispatched device")
            yield f"{result.call.day}: left out {reasons.sum():,} of {dispatched} ({listed})"
        elif result.devices.empty:
            yield f"{result.call.day}: no device is in the event's dispatch group"


def require_some(results: Sequence[Result]) -> None:
    if any(result.estimate.is_measured.any() for result in results):
        return
    if all(result.devices.empty for result in results):
        raise QuarterhourError("no device is in any event's dispatch group", "Compare the events with the enrollment.")
    if not any(result.estimate.has_event.any() for result in results):
        cause = "no dispatched device has data for all of an event and of its adjustment window"
        raise QuarterhourError(cause, "Check the events' times, and see what the report says is missing or held.")
    most, wanted = max(
        (int(pd.notna(r.estimate.days).sum(axis=1).max(initial=0)), r.estimate.days.shape[1]) for r in results
    )
    cause = f"no device has enough baseline days: it takes {wanted} full, eligible ones, and the most is {most}"
    raise QuarterhourError(cause, "Backfill earlier days, or define a method with fewer under [impacts.methods].")


def _status(result: Result) -> Array:
    estimate = result.estimate
    return np.select(
        [~estimate.has_event, ~estimate.has_days], ["no data for the event", "too few baseline days"], "measured"
    )

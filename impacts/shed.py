"""The load shed of each event, by device type; and the list of what each baseline was made from."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from quarterhour.impacts.estimate import FEW_DAYS, MEASURED, NO_EVENT, SOLAR
from quarterhour.impacts.study import Result
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.vocabulary import count_in_words

MEASURES = ["devices", "baseline_kw", "actual_kw", "shed_kw", "shed_se_kw", "shed_percent", "aggregate_shed_kw"]


def per_device(result: Result) -> pd.DataFrame:
    """Means over the event, blank for a device that is left out."""
    estimate = result.estimate
    curves = {"baseline_kw": estimate.baseline, "actual_kw": estimate.actual, "unadjusted_kw": estimate.unadjusted}
    means = {name: curve[:, estimate.during].mean(axis=1) for name, curve in curves.items()} | {
        "shed_kw": estimate.shed_kw
    }
    return result.devices.assign(**{name: np.where(estimate.is_measured, kw, np.nan) for name, kw in means.items()})


def keys_for(by: str | None) -> list[str]:
    return ["device_type", *([{"device": "device_id"}.get(by, by)] if by else [])]


def is_counted(devices: pd.DataFrame, keys: Sequence[str] = ("device_type",)) -> pd.DataFrame:
    """In an aggregate: a manufacturer's enrolled devices if it has any, and else those that report."""
    has_enrolled = devices.groupby(list({*keys, "manufacturer"}), dropna=False).is_enrolled.transform("any")
    return devices.is_enrolled | (~has_enrolled & ~devices.is_listed)


def shed_table(results: Sequence[Result], by: str | None = None) -> pd.DataFrame:
    keys, tables = keys_for(by), []
    for result in results:
        devices = per_device(result)[result.estimate.status != SOLAR]
        devices = devices.assign(
            is_counted=is_counted(devices, keys), stayed_kw=devices.shed_kw.mask(devices.is_opted_out)
        )
        groups = devices.groupby(keys, dropna=False)
        table = groups[["baseline_kw", "actual_kw", "shed_kw"]].mean().assign(devices=groups.shed_kw.count())
        variance = (
            groups.shed_kw.var() if result.estimate.is_paired else groups.unadjusted_kw.var() + groups.actual_kw.var()
        )
        table["shed_se_kw"] = np.sqrt(variance / table.devices)
        table["shed_percent"] = 100 * table.shed_kw / table.baseline_kw.where(table.baseline_kw > 0)
        table["aggregate_shed_kw"] = table.shed_kw * groups.is_counted.sum()
        table["opt_outs"], table["shed_without_opt_outs_kw"] = (
            table.devices - groups.stayed_kw.count(),
            groups.stayed_kw.mean(),
        )
        tables.append(table[table.devices > 0].reset_index().assign(**result.call.times))
    return pd.concat(tables)[["event_start", "event_end", *keys, *MEASURES, "opt_outs", "shed_without_opt_outs_kw"]]


def with_intervals(table: pd.DataFrame, devices: pd.DataFrame) -> pd.DataFrame:
    """Student's t intervals, which are blank for one device."""
    from scipy.special import stdtrit

    margins = {
        level: stdtrit((devices - 1).where(devices > 1).astype(float), 0.5 + level / 200) * table.shed_se_kw
        for level in (90, 95)
    }
    tests = {
        f"significant_{level}": (table.shed_kw.abs() > margin).astype("boolean").mask(margin.isna())
        for level, margin in margins.items()
    }
    return table.assign(shed_low_kw=table.shed_kw - margins[95], shed_high_kw=table.shed_kw + margins[95], **tests)


def audit_table(results: Sequence[Result]) -> pd.DataFrame:
    tables = []
    for result in results:
        estimate = result.estimate
        table = per_device(result).assign(
            **result.call.times,
            status=estimate.status,
            baseline_days=["|".join(str(day) for day in days if day) for days in estimate.days.tolist()],
            adjustment=np.where(estimate.is_measured, estimate.adjustment, np.nan),
            model=pd.array(estimate.model, "str"),
        )
        tables.append(table)
    described = ["event_start", "event_end", "device_id", "device_type", "status", "baseline_days", "adjustment"]
    return pd.concat(tables)[[*described, "unadjusted_kw", "baseline_kw", "actual_kw", "shed_kw", "model"]]


def caveats(results: Sequence[Result]) -> Iterator[str]:
    """For each event, who is left out and what its method warns of."""
    for result in results:
        day, reasons = result.call.day, pd.Series(result.estimate.status)[~result.estimate.is_measured].value_counts()
        if len(reasons):
            listed = ", ".join(f"{number:,} with {reason}" for reason, number in reasons.items())
            dispatched = count_in_words(len(result.devices), "dispatched device")
            yield f"{day}: left out {reasons.sum():,} of {dispatched} ({listed})"
        elif result.devices.empty:
            yield f"{day}: no device is in the event's dispatch group"
        if unknown := {one for event in result.call.events for one in event.devices} - set(result.devices.device_id):
            named = count_in_words(len(unknown), "device")
            yield f"{day}: the event names {named} not in its group, as {min(unknown)!r}"
        yield from (f"{day}: {warning}" for warning in result.estimate.warnings)


def require_some(results: Sequence[Result]) -> None:
    statuses = {status for result in results for status in np.unique(result.estimate.status)}
    if MEASURED in statuses:
        return
    if not statuses:
        raise QuarterhourError("no device is in any event's dispatch group", "Compare the events with the enrollment.")
    if statuses == {NO_EVENT}:
        cause = "no dispatched device has data for all of an event and of its adjustment window"
        raise QuarterhourError(cause, "Check the events' times, and see what the report says is missing or held.")
    if FEW_DAYS not in statuses:
        raise QuarterhourError(f"every device is left out, for {' or '.join(sorted(statuses))}", "Use another method.")
    cause = f"no device has enough baseline days: {results[-1].estimate.shortfall}"
    raise QuarterhourError(cause, "Backfill earlier days, or define a method with fewer under [impacts.methods].")

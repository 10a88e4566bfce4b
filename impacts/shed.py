"""Each event's load shed by device type, the audit of each device's baseline, and who was left out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from quarterhour.impacts.estimate import EXPORTS_SOLAR, MEASURED, NO_EVENT_DATA, TOO_FEW_DAYS
from quarterhour.impacts.study import DispatchResult
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.vocabulary import count_in_words

TIME_COLUMNS = ["event_start", "event_end"]
SHED_COLUMNS = ["devices", "baseline_kw", "actual_kw", "shed_kw", "shed_se_kw", "shed_percent", "aggregate_shed_kw"]
_AUDIT_COLUMNS = [
    *TIME_COLUMNS,
    *("device_id", "device_type", "status", "baseline_days", "adjustment"),
    *("unadjusted_kw", "baseline_kw", "actual_kw", "shed_kw", "model"),
]


def grouping_columns(by: str | None) -> list[str]:
    """The columns that split a table's rows, for a value of `--by`. Device types are never mixed."""
    if not by:
        return ["device_type"]
    return ["device_type", "device_id" if by == "device" else by]


def counts_in_aggregate(devices: pd.DataFrame, keys: Sequence[str] = ("device_type",)) -> pd.Series[bool]:
    """True for each device that the mean shed is multiplied by, to give the aggregate of a group with these `keys`.

    A manufacturer's enrolled devices count, even if they sent nothing. If it has none, its unlisted devices count.
    """
    by_manufacturer = devices.groupby(list({*keys, "manufacturer"}), dropna=False)
    manufacturer_has_enrolled = by_manufacturer.is_enrolled.transform("any")
    counts: pd.Series[bool] = devices.is_enrolled | (~manufacturer_has_enrolled & ~devices.is_listed)
    return counts


def shed_table(results: Sequence[DispatchResult], by: str | None = None) -> pd.DataFrame:
    """A row for each event and device type, split further by `by`. `docs/impacts.md` describes the columns."""
    keys = grouping_columns(by)
    table = pd.concat([_shed_of_groups(result, keys) for result in results], ignore_index=True)
    return table[[*TIME_COLUMNS, *keys, *SHED_COLUMNS, "opt_outs", "shed_without_opt_outs_kw"]]


def add_confidence_intervals(table: pd.DataFrame, sample_sizes: pd.Series[int]) -> pd.DataFrame:
    """Add the 95% interval of `shed_kw`, and whether the shed is significant. They are blank for a sample of one."""
    from scipy.special import stdtrit  # the quantile function of Student's t

    degrees_of_freedom = (sample_sizes - 1).where(sample_sizes > 1).astype(float)
    margins = {percent: stdtrit(degrees_of_freedom, 0.5 + percent / 200) * table.shed_se_kw for percent in (90, 95)}
    table = table.assign(shed_low_kw=table.shed_kw - margins[95], shed_high_kw=table.shed_kw + margins[95])
    for percent, margin in margins.items():
        table[f"significant_{percent}"] = (table.shed_kw.abs() > margin).astype("boolean").mask(margin.isna())
    return table


def audit_table(results: Sequence[DispatchResult]) -> pd.DataFrame:
    """A row for each event and dispatched device, which shows what the device's baseline was made from."""
    tables = []
    for result in results:
        estimate = result.estimate
        table = _with_event_means(result).assign(
            **result.dispatch.time_columns,
            status=estimate.status,
            baseline_days=["|".join(str(day) for day in days if day) for days in estimate.baseline_days.tolist()],
            adjustment=np.where(estimate.is_measured, estimate.adjustment, np.nan),
            model=pd.array(estimate.model, "str"),
        )
        tables.append(table)
    return pd.concat(tables)[_AUDIT_COLUMNS]


def event_warnings(result: DispatchResult) -> Iterator[str]:
    """Say which devices were left out of an event, and pass on the warnings of its baseline method."""
    day, estimate = result.dispatch.day, result.estimate
    count_by_reason = pd.Series(estimate.status)[~estimate.is_measured].value_counts()
    if len(count_by_reason):
        reasons = ", ".join(f"{count:,} with {reason}" for reason, count in count_by_reason.items())
        dispatched = count_in_words(len(result.devices), "dispatched device")
        yield f"{day}: left out {count_by_reason.sum():,} of {dispatched} ({reasons})"
    elif result.devices.empty:
        yield f"{day}: no device is in the event's dispatch group"
    named_ids = {device_id for event in result.dispatch.events for device_id in event.devices}
    if unknown_ids := named_ids - set(result.devices.device_id):
        unknown = count_in_words(len(unknown_ids), "device")
        yield f"{day}: the event names {unknown} not in its group, as {min(unknown_ids)!r}"
    yield from (f"{day}: {warning}" for warning in estimate.warnings)


def require_measured_device(results: Sequence[DispatchResult]) -> None:
    """Raise an error that says what is lacking, unless some device was measured in some event."""
    statuses = {status for result in results for status in np.unique(result.estimate.status)}
    if MEASURED in statuses:
        return
    if not statuses:
        raise QuarterhourError("no device is in any event's dispatch group", "Compare the events with the enrollment.")
    if statuses == {NO_EVENT_DATA}:
        cause = "no dispatched device has data for all of an event and of its adjustment window"
        raise QuarterhourError(cause, "Check the events' times, and see what the report says is missing or held.")
    if TOO_FEW_DAYS not in statuses:
        raise QuarterhourError(f"every device is left out, for {' or '.join(sorted(statuses))}", "Use another method.")
    cause = f"no device has enough baseline days: {results[-1].estimate.too_few_days_detail}"
    raise QuarterhourError(cause, "Backfill earlier days, or define a method with fewer under [impacts.methods].")


def _with_event_means(result: DispatchResult) -> pd.DataFrame:
    """The devices with their mean kW over the event. The means are blank for a device that was not measured."""
    estimate = result.estimate
    curves = {"baseline_kw": estimate.baseline, "actual_kw": estimate.actual, "unadjusted_kw": estimate.unadjusted}
    means = {name: curve[:, estimate.event_columns].mean(axis=1) for name, curve in curves.items()}
    means["shed_kw"] = estimate.shed_kw
    return result.devices.assign(**{name: np.where(estimate.is_measured, kw, np.nan) for name, kw in means.items()})


def _shed_of_groups(result: DispatchResult, keys: list[str]) -> pd.DataFrame:
    """One event's rows of the shed table. A group with no measured device has no row."""
    devices = _with_event_means(result)[result.estimate.status != EXPORTS_SOLAR]
    devices = devices.assign(
        is_in_aggregate=counts_in_aggregate(devices, keys),
        shed_unless_opted_out_kw=devices.shed_kw.mask(devices.is_opted_out),
    )
    groups = devices.groupby(keys, dropna=False)
    variance = (
        groups.shed_kw.var() if result.estimate.is_paired else groups.unadjusted_kw.var() + groups.actual_kw.var()
    )
    table = groups[["baseline_kw", "actual_kw", "shed_kw"]].mean()
    table["devices"] = groups.shed_kw.count()
    table["shed_se_kw"] = np.sqrt(variance / table.devices)
    table["shed_percent"] = 100 * table.shed_kw / table.baseline_kw.where(table.baseline_kw > 0)
    table["aggregate_shed_kw"] = table.shed_kw * groups.is_in_aggregate.sum()
    table["opt_outs"] = table.devices - groups.shed_unless_opted_out_kw.count()
    table["shed_without_opt_outs_kw"] = groups.shed_unless_opted_out_kw.mean()
    measured_groups: pd.DataFrame = table[table.devices > 0]
    return measured_groups.reset_index().assign(**result.dispatch.time_columns)

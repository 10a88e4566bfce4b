"""Each device's performance: the kW that it is credited with in each event that it answers for."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from quarterhour.connectors.reference.rows import Warn
from quarterhour.impacts.estimate import Estimate
from quarterhour.impacts.inputs.devices import takes_part
from quarterhour.impacts.inputs.dispatch import Dispatch
from quarterhour.impacts.inputs.loads import Loads, ids_of
from quarterhour.impacts.inputs.period import Period
from quarterhour.impacts.payments.accounts import NOT_ENROLLED, assign_payees
from quarterhour.impacts.payments.overlaps import group_overlapping, merge_for_each_device
from quarterhour.impacts.study import Estimator, Study
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.vocabulary import STORAGE, DeviceType, count_in_words

PERFORMANCE_COLUMNS: dict[str, type] = {
    "season": object,
    "device_id": object,
    "device_type": object,
    "offering": object,  # from the enrollment
    "day": object,  # the date on which the event starts
    "hours": float,  # the event's length
    "is_measured": bool,
    "kw": float,  # 0 if the device was not measured, or was not enrolled on that day
    "intervals_held": int,  # the event's intervals that the gate holds
    "intervals_missing": int,  # the event's intervals that never arrived
    "unpaid_reason": object,  # blank if the row is paid
    "provisional_note": object,  # blank if the data has reached every event of the season
}


def measure_performance(
    study: Study, method: Estimator, dispatches: Sequence[Dispatch], credited_kw: Callable[[Estimate], Array]
) -> pd.DataFrame:
    """A table of `PERFORMANCE_COLUMNS`, with a row for each device and event.

    A device that takes part in any event of a season gets a row for all of its events in that season.

    Args:
        study: the program's inputs.
        method: the baseline method.
        dispatches: the dispatches that the program pays for, in order of start. They may lie beyond the data.
        credited_kw: the program's rule for each device's mean kW in an event.
    """
    season_of, tables = study.program.impacts.season_of, []
    held = Loads(study.store.held, study.program.timezone)
    past = [dispatch for dispatch in dispatches if dispatch in study.past_dispatches]
    for season in dict.fromkeys(season_of(dispatch.day) for dispatch in past):
        past_in_season = [dispatch for dispatch in past if season_of(dispatch.day) == season]
        note = ""
        if events_to_come := sum(season_of(dispatch.day) == season for dispatch in dispatches) - len(past_in_season):
            note = f"provisional: the data has not reached {count_in_words(events_to_come, 'event')}"
            study.warn(f"{season} is {note}")
        for dispatch, devices, meter_parts in _events_to_measure(study, past_in_season):
            estimate = method(study, devices, dispatch.period, study.loads.with_meter_parts(meter_parts))
            is_held = _is_held(held, dispatch.period, devices, meter_parts)
            rows = _event_rows(devices, estimate, credited_kw(estimate), is_held)
            rows = rows.assign(season=season, day=dispatch.day, hours=dispatch.hours, provisional_note=note)
            tables.append(rows[list(PERFORMANCE_COLUMNS)])
    performance = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=list(PERFORMANCE_COLUMNS))
    performance = performance.astype(PERFORMANCE_COLUMNS)
    warn_about_performance(performance, study.warn)
    return performance


def warn_about_performance(performance: pd.DataFrame, warn: Warn) -> None:
    """Tell the user how many devices lack data, have no meter, or are not in the enrollment."""
    paid = performance[performance.unpaid_reason == ""]
    if without_data := paid.device_id[(paid.intervals_held > 0) | (paid.intervals_missing > 0)].nunique():
        devices = count_in_words(without_data, "device")
        warn(f"{devices} earned 0 in an event for lack of data. See intervals_held and intervals_missing")
    if without_meter := paid.device_id[~paid.device_type.isin([DeviceType.METER, *STORAGE])].nunique():
        devices = count_in_words(without_meter, "device")
        warn(f"{devices} with no meter on the account, and so paid on the device's own kW")
    if unlisted := performance.device_id[performance.unpaid_reason == NOT_ENROLLED].nunique():
        warn(f"{count_in_words(unlisted, 'device')} not in the enrollment, and so not paid")


def _events_to_measure(
    study: Study, dispatches: Sequence[Dispatch]
) -> Iterator[tuple[Dispatch, pd.DataFrame, pd.DataFrame]]:
    """Yield each merged dispatch of one season, the devices that answer for it, and the parts of their meters."""
    participants = pd.concat(study.devices_on(dispatch.day) for dispatch in dispatches)
    participants = participants[takes_part(participants)].drop_duplicates("device_id", keep="last")
    for overlapping in group_overlapping(dispatches):
        # Each participant has its row of the event's day, which comes first below and so survives `drop_duplicates`.
        # A participant with no row on that day has its row of the last event day on which it took part.
        on_the_day = study.devices_on(overlapping[0].day)
        devices = pd.concat([on_the_day[on_the_day.device_id.isin(participants.device_id)], participants])
        devices = devices.drop_duplicates("device_id").sort_values("device_id", ignore_index=True)
        devices, meter_parts = assign_payees(devices)
        for dispatch, own_devices in merge_for_each_device(overlapping, devices):
            yield dispatch, own_devices, meter_parts


def _event_rows(devices: pd.DataFrame, estimate: Estimate, kw: Array, is_held: Array) -> pd.DataFrame:
    """The devices with their performance in one event. A device that was not enrolled on the day owes no data."""
    is_taking_part = takes_part(devices).to_numpy()
    is_measured = estimate.is_measured & is_taking_part
    lacks_interval = np.isnan(estimate.actual[:, estimate.event_columns]) & is_taking_part[:, None]
    return devices.assign(
        is_measured=is_measured,
        kw=np.where(is_measured, kw, 0),
        intervals_held=(lacks_interval & is_held).sum(axis=1),
        intervals_missing=(lacks_interval & ~is_held).sum(axis=1),
    )


def _is_held(held: Loads, period: Period, devices: pd.DataFrame, meter_parts: pd.DataFrame) -> Array:
    """True for each (device, slot) if the gate holds that interval of the device, or of one of its meter's parts."""
    parts = meter_parts[meter_parts.meter_id.isin(devices.device_id)]
    is_held: Array = ~np.isnan(held.during(period, ids_of(devices)))
    is_part_held = ~np.isnan(held.during(period, pa.array(parts.part_id.to_numpy(), pa.string())))
    meter_rows = pd.Index(devices.device_id).get_indexer(pd.Index(parts.meter_id))
    np.logical_or.at(is_held, meter_rows, is_part_held)
    return is_held

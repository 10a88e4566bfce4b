"""What each device did in each event that it answers for. An account is measured once, at its meters."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd

from quarterhour.impacts.calls import Call
from quarterhour.impacts.estimate import Estimate
from quarterhour.impacts.loads import Loads, ids_of
from quarterhour.impacts.study import Estimator, Study
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.calendar import is_weekend
from quarterhour.schemas.vocabulary import STORAGE, DeviceType, count_in_words

KEYS = ["season", "device_id", "device_type"]
_COLUMNS = {
    **dict.fromkeys([*KEYS, "offering", "day", "unpaid", "provisional"], object),
    **dict.fromkeys(["kw", "paid_kw", "hours"], float),
    **dict.fromkeys(["is_weekend", "is_measured"], bool),
    **dict.fromkeys(["intervals_held", "intervals_missing"], int),
}


def ledger(
    study: Study,
    method: Estimator,
    performance: Callable[[Estimate], Array],
    is_paid: Callable[[Call], bool] = lambda _: True,
) -> pd.DataFrame:
    """A row for each device and event. An event that it missed, or that came before it enrolled, has a `kw` of 0.

    `paid_kw` is 0 where the row is `unpaid`, for the reason given there.
    """
    tables, season_of = [], study.program.impacts.season_of
    held, listed = (
        Loads(study.store.held, study.program.timezone),
        [call for call in study.listed_calls if is_paid(call)],
    )
    for season in dict.fromkeys(season_of(call.day) for call in listed if call in study.calls):
        calls = [call for call in listed if season_of(call.day) == season]
        reached = [call for call in calls if call in study.calls]
        note = (
            f"provisional: the data has not reached {count_in_words(len(calls) - len(reached), 'event')}"
            if calls != reached
            else ""
        )
        if note:
            study.warn(f"{season} is {note}")
        everyone = pd.concat(study.devices_on(call.day) for call in reached)
        everyone = everyone[everyone.is_enrolled | ~everyone.is_listed].drop_duplicates("device_id", keep="last")
        for overlapping in _clusters(reached):
            today = study.devices_on(overlapping[0].day)
            devices = pd.concat([today[today.device_id.isin(everyone.device_id)], everyone]).drop_duplicates(
                "device_id"
            )
            devices, parts = _accounts(study, devices.sort_values("device_id", ignore_index=True))
            for call, called in _merged(overlapping, devices):
                estimate = method(study, called, call.period, study.loads.with_parts(parts))
                is_due = (called.is_enrolled | ~called.is_listed).to_numpy()
                is_measured, is_blank = (
                    estimate.is_measured & is_due,
                    np.isnan(estimate.actual[:, estimate.during]) & is_due[:, None],
                )
                is_held = is_blank & _is_held(held, call, called, parts)
                kw = np.where(is_measured, performance(estimate), 0)
                about = {
                    "season": season,
                    "day": call.day,
                    "is_weekend": is_weekend(call.day),
                    "hours": call.hours,
                    "provisional": note,
                }
                counts = {"intervals_held": is_held.sum(axis=1), "intervals_missing": (is_blank & ~is_held).sum(axis=1)}
                tables.append(
                    called.assign(
                        kw=kw, paid_kw=kw * (called.unpaid == ""), is_measured=is_measured, **about, **counts
                    )[list(_COLUMNS)]
                )
    rows = (pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=list(_COLUMNS))).astype(_COLUMNS)
    _tell(study, rows)
    return rows


def settled(rows: pd.DataFrame, figures: pd.DataFrame, dollars: pd.DataFrame) -> pd.DataFrame:
    """The table of payments. `figures` and `dollars` are by `KEYS`."""
    groups = rows.groupby(KEYS, dropna=False)
    table = groups.agg(events=("kw", "size"), events_measured=("is_measured", "sum")).assign(**figures)
    table = table.assign(payment_usd=dollars.round(2), **groups[["intervals_held", "intervals_missing"]].sum())
    notes = [
        rows[name].replace("", None).groupby([rows[key] for key in KEYS], dropna=False).last().fillna("")
        for name in ("unpaid", "provisional")
    ]
    return table.assign(note=(notes[0] + "; " + notes[1]).astype("str").str.strip("; ")).reset_index()


def _clusters(calls: Sequence[Call]) -> Iterator[list[Call]]:
    """Runs of calls, in order of their starts, of which each overlaps an earlier one."""
    ends = np.maximum.accumulate([call.events[0].end for call in calls])
    numbers = np.cumsum([0, *(call.events[0].start >= end for call, end in zip(calls[1:], ends, strict=False))])
    return ([call for _, call in run] for _, run in groupby(zip(numbers, calls, strict=True), lambda pair: pair[0]))


def _accounts(study: Study, devices: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The devices with their `payee`, and why any is `unpaid`; and the loads to add to the payees'."""
    is_meter, is_storage = devices.device_type == DeviceType.METER, devices.device_type.isin(STORAGE)
    meters = devices[is_meter & devices.is_enrolled].dropna(subset="account_id").drop_duplicates("account_id")
    meter = (
        devices.account_id.map(dict(zip(meters.account_id, meters.device_id, strict=True)))
        .astype(object)
        .where(devices.is_enrolled)
    )
    is_behind = meter.notna() & (meter != devices.device_id)
    unpaid = ("paid at its account's meter, " + meter.fillna("")).where(is_behind & ~is_storage, "")
    unpaid = unpaid.mask(~devices.is_listed & (study.roster.enrollment.num_rows > 0), "not enrolled")
    parts = pd.DataFrame({"whole": meter, "part": devices.device_id, "sign": np.where(is_meter, 1, -1)})
    payee = meter.where(is_behind & ~is_storage, devices.device_id)
    return devices.assign(payee=payee, unpaid=unpaid), parts[is_behind & (is_meter | is_storage)]


def _merged(overlapping: Sequence[Call], devices: pd.DataFrame) -> Iterator[tuple[Call, pd.DataFrame]]:
    """Each device's overlapping events as one. A meter is called whenever a device that it is paid for is."""
    is_called = np.array(
        [
            (own := call.is_for(devices)) | devices.device_id.isin(devices.payee[own]) & ~devices.is_control
            for call in overlapping
        ]
    ).T
    patterns, pattern = np.unique(is_called, axis=0, return_inverse=True)
    for number in np.flatnonzero(patterns.any(axis=1)):
        for run in _clusters([call for call, is_own in zip(overlapping, patterns[number], strict=True) if is_own]):
            whole = replace(run[0].events[0], end=max(call.events[0].end for call in run))
            yield Call((whole,), run[0].zone), devices[pattern == number].reset_index(drop=True)


def _is_held(held: Loads, call: Call, devices: pd.DataFrame, parts: pd.DataFrame) -> Array:
    """(device, quarter hour): whether the gate holds that interval of the device, or of one added to it."""
    parts = parts[parts.whole.isin(devices.device_id)]
    own, theirs = (
        ~np.isnan(held.window(call.day, ids_of(rows), call.period.first, call.period.end))
        for rows in (devices, parts.assign(device_id=parts.part))
    )
    np.logical_or.at(own, pd.Index(devices.device_id).get_indexer(parts.whole), theirs)
    return own


def _tell(study: Study, rows: pd.DataFrame) -> None:
    paid = rows[rows.unpaid == ""]
    if lacking := paid.device_id[paid.intervals_held + paid.intervals_missing > 0].nunique():
        study.warn(
            f"{count_in_words(lacking, 'device')} earned 0 in an event for lack of data. See intervals_held and "
            f"intervals_missing"
        )
    if unmetered := paid.device_id[~paid.device_type.isin([DeviceType.METER, *STORAGE])].nunique():
        study.warn(
            f"{count_in_words(unmetered, 'device')} with no meter on the account, and so paid on the device's own kW"
        )
    if unlisted := rows.device_id[rows.unpaid == "not enrolled"].nunique():
        study.warn(f"{count_in_words(unlisted, 'device')} not in the enrollment, and so not paid")

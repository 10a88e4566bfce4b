"""What each device has earned. An event that it missed, or that came before it enrolled, counts as zero."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

import pandas as pd

from quarterhour.expectations.checks.declaration import Frame
from quarterhour.impacts.shed import per_device
from quarterhour.impacts.study import Result, Study
from quarterhour.schemas.calendar import is_weekend
from quarterhour.schemas.clock import HOUR
from quarterhour.schemas.program.impacts import Impacts

_KEYS = ["season", "device_id", "device_type"]


def connected_solutions_payments(study: Study, results: Sequence[Result]) -> Frame:
    rates, rows = study.program.impacts, _events_of_devices(study, results)
    table = _counted(rows).assign(mean_kw=rows.groupby(_KEYS, dropna=False).kw.mean())
    table["weekend_mean_kw"] = rows.assign(kw=rows.kw.where(rows.is_weekend)).groupby(_KEYS, dropna=False).kw.mean()
    table = table.reset_index()
    rate = table.season.str.startswith("summer").map(
        {True: rates.summer_dollars_per_kw, False: rates.winter_dollars_per_kw}
    )
    return table.assign(
        payment_usd=(table.mean_kw * rate + table.weekend_mean_kw.fillna(0) * rates.weekend_dollars_per_kw).round(2)
    )


def elrp_payments(study: Study, results: Sequence[Result]) -> Frame:
    rows = _events_of_devices(study, results)
    table = _counted(rows).assign(kwh=rows.assign(kwh=rows.kw * rows.hours).groupby(_KEYS, dropna=False).kwh.sum())
    return table.assign(payment_usd=(table.kwh * study.program.impacts.elrp_dollars_per_kwh).round(2)).reset_index()


def _events_of_devices(study: Study, results: Sequence[Result]) -> Frame:
    """A row for each of a season's events that was for the group of a device that took part in the season."""
    rows = []
    seasons = [_season(result.call.day, study.program.impacts) for result in results]
    for season in dict.fromkeys(seasons):
        own = [result for result, name in zip(results, seasons, strict=True) if name == season]
        devices = pd.concat([result.devices for result in own]).drop_duplicates("device_id", keep="last")
        for result in own:
            event, called = result.call.events[0], devices[result.call.is_for(devices.dispatch_group)]
            shed = called.device_id.map(per_device(result).set_index("device_id").shed_kw)
            about = {
                "season": season,
                "is_weekend": is_weekend(result.call.day),
                "hours": (event.end - event.start) / HOUR,
            }
            rows.append(
                called[["device_id", "device_type"]].assign(kw=shed.fillna(0), is_measured=shed.notna(), **about)
            )
    return pd.concat(rows, ignore_index=True)


def _counted(rows: Frame) -> Frame:
    return rows.groupby(_KEYS, dropna=False).agg(events=("kw", "size"), events_measured=("is_measured", "sum"))


def _season(day: date, settings: Impacts) -> str:
    if day.month in settings.summer_months:
        return f"summer {day.year}"
    year = day.year if day.month >= 7 else day.year - 1
    return f"winter {year}-{(year + 1) % 100:02}"

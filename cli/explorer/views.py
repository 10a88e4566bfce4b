"""The explorer's views, from the fleet down to one interval. Links are relative, so that a proxy may add a prefix."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import Any, TypeAlias
from urllib.parse import urlencode

import numpy as np
import pandas as pd
from markupsafe import Markup

from quarterhour.cli.explorer.store_cache import StoreCache
from quarterhour.expectations.findings import day_in_words
from quarterhour.reports.pages.charts import HOUR_TICKS, Chart, Pen, Series
from quarterhour.reports.pages.page import clock, render
from quarterhour.schemas.clock import QUARTER, SECOND, clock_hours, day_of, day_window, to_datetime
from quarterhour.schemas.findings import Finding
from quarterhour.schemas.selection import Selection, window_of

Query: TypeAlias = Mapping[str, str]
HEADINGS = {
    "device_id": "Device",
    "interval_start": "From",
    "event_start": "Event",
    "is_held": "Held",
    "kwh": "kWh",
    "kw": "kW",
    "kw_low": "Low",
    "kw_high": "High",
    "max_kw": "Highest kW",
    "held": "Of them held",
    "indoor_temp_f": "Indoor F",
    "outdoor_temp_f": "Outdoor F",
    "setpoint_f": "Setpoint F",
    "baseline_kw": "Baseline kW",
    "actual_kw": "Actual kW",
    "shed_kw": "Shed kW",
    "aggregate_shed_kw": "In all, kW",
}
_SHED = ["event_start", "device_type", "devices", "baseline_kw", "actual_kw", "shed_kw", "aggregate_shed_kw"]
_OF_SHEDS = "kW are for the mean device, by the iso-ne baseline. A meter sees its home's devices, so never add the two."


@dataclass(frozen=True)
class View:
    title: str
    rows: pd.DataFrame
    link: Callable[[Any], str] | None = None  # from a row's first cell
    notes: Sequence[str] = ()
    label: Callable[[Any], str] = str  # for a row's first cell
    findings: Sequence[Finding] = ()
    charts: Sequence[Chart] = ()
    grid: Markup | None = None
    search: Query | None = None  # what the search box sends along
    nearby: Query = field(default_factory=dict)  # links, by their words


def fleet(store_cache: StoreCache, _query: Query) -> View:
    report = store_cache.report()
    states = [
        (one.name, day.day, str(state))
        for one in report.manufacturers
        for day, state in zip(report.days, one.days, strict=True)
    ]
    grid = Markup(render("grid.html", report, store_cache.program.settings, is_linked=True)) if report.days else None
    rows = pd.DataFrame(states, columns=["manufacturer", "day", "state"])
    return View(report.verdict, rows, notes=["Choose a manufacturer's day to see its devices."], grid=grid)


def day(store_cache: StoreCache, query: Query) -> View:
    """The oddest are those held, then those furthest from the median energy or most incomplete."""
    when, maker = _day_in(query["day"], store_cache), query["manufacturer"]
    rows = store_cache.intervals(when, ["device_id", "interval_start", "kw", "kwh"], Selection(manufacturer=maker))
    devices = rows.groupby("device_id", observed=True).agg(
        intervals=("kw", "size"), held=("is_held", "sum"), kwh=("kwh", "sum"), max_kw=("kw", "max")
    )
    distance = (devices.kwh - devices.kwh.median()).abs() / (devices.kwh.abs().median() or 1)
    oddness = 1e6 * (devices.held > 0) + distance + 1 - devices.intervals / devices.intervals.max()
    devices = devices.loc[oddness.sort_values(ascending=False, kind="stable").index].reset_index()
    devices = devices.astype({"device_id": "str"})
    by_slot = _BySlot(store_cache, when, rows)
    reporting = Series("", Pen.MAIN, by_slot.of(rows.kw, "count").fillna(0))
    return View(
        f"{maker or 'Unknown make'} on {day_in_words(when)}",
        devices[devices.device_id.str.contains(query.get("q", "").strip(), case=False, regex=False)],
        lambda one: _url("device", id=one, day=when),
        findings=[
            one
            for one in store_cache.report().findings
            if (one.manufacturer or "") == maker and one.first_day <= when <= one.last_day
        ],
        charts=[
            by_slot.chart("Mean kW a device", by_slot.power()),
            by_slot.chart("Devices reporting", [reporting], counts=True),
        ],
        search={"manufacturer": maker, "day": str(when)},
        nearby=_days_beside(when, "day", manufacturer=maker),
    )


def device(store_cache: StoreCache, query: Query) -> View:
    when, device_id = _day_in(query["day"], store_cache), query["id"]
    degrees = {"indoor_temp_f": ("indoors", Pen.MAIN), "outdoor_temp_f": ("outdoors", Pen.THIN)}
    degrees["setpoint_f"] = "setpoint", Pen.USUAL
    columns = ["interval_start", "kw", "kw_low", "kw_high", *degrees, "flags", "manufacturer"]
    rows = store_cache.intervals(when, columns, Selection(devices=(device_id,))).sort_values("interval_start")
    by_slot, makers = _BySlot(store_cache, when, rows), rows.manufacturer.astype(object).fillna("")[:1]
    band = Series("likely range", Pen.RANGE, by_slot.of(rows.kw_high), by_slot.of(rows.kw_low))
    charts = [by_slot.chart("kW", [band, *by_slot.power()])]
    if rows[list(degrees)].notna().any(axis=None):
        series = [Series(label, pen, by_slot.of(rows[name])) for name, (label, pen) in degrees.items()]
        charts.append(by_slot.chart("Temperatures, F", series, reaches=()))
    times = [time.tz_convert(store_cache.zone).isoformat(" ", "minutes") for time in rows.interval_start]
    return View(
        f"Device {device_id} on {day_in_words(when)}",
        rows.assign(interval_start=times).drop(columns="manufacturer"),
        lambda time: _url("interval", id=device_id, time=time),
        notes=["Choose a time to see the records and the arithmetic behind its kW."] * bool(times),
        label=lambda time: clock(datetime.fromisoformat(time)),
        charts=charts,
        nearby={f"All of {maker or 'unknown make'}": _url("day", manufacturer=maker, day=when) for maker in makers}
        | _days_beside(when, "device", id=device_id),
    )


def interval(store_cache: StoreCache, query: Query) -> View:
    when, found = _day_in(query["time"], store_cache), store_cache.program.explain(query["id"], query["time"])
    rows = pd.DataFrame([one | {"start": one["start"].isoformat(" ")} | one["values"] for one in found.records])
    return View(
        found.lines[0],
        rows.drop(columns="values", errors="ignore").astype({"line": "Int64"} if found.records else {}),
        notes=[line for line in found.lines[1:] if not line.startswith("Record (")],
        nearby={"The device's day": _url("device", id=query["id"], day=when)},
    )


def events(store_cache: StoreCache, _query: Query) -> View:
    return View(
        "Each event's shed",
        store_cache.sheds().rows[_SHED],
        lambda time: _url("event", start=time),
        [_OF_SHEDS],
        _day_and_time,
    )


def event(store_cache: StoreCache, query: Query) -> View:
    when, (rows, plots) = _day_in(query["start"], store_cache), store_cache.sheds()
    start = to_datetime(window_of(query["start"], store_cache.zone).start)
    return View(
        f"The event of {day_in_words(when)}",
        rows[pd.to_datetime(rows.event_start, utc=True) == start][_SHED],
        notes=[_OF_SHEDS],
        label=_day_and_time,
        charts=[plot.chart for plot in plots if plot.start == start],
    )


class _BySlot:
    """Some intervals, by the quarter hours of their day."""

    def __init__(self, store_cache: StoreCache, when: date, rows: pd.DataFrame) -> None:
        window, hours = day_window(when, store_cache.zone), clock_hours(when, store_cache.zone)
        self._rows, self._slots = rows, range(window.quarters)
        self._slot = (rows.interval_start.to_numpy("datetime64[ms]").astype(np.int64) - window.start) // QUARTER
        self._ticks = {4 * hours[int(hour)] - 0.5: label for hour, label in HOUR_TICKS.items()}
        spans = ((one.start, one.end) for one in store_cache.report().events)
        places = ([(time.timestamp() * SECOND - window.start) / QUARTER for time in span] for span in spans)
        self._events = [(start - 0.5, end - 0.5) for start, end in places if end > 0 and start < len(self._slots)]

    def of(self, values: pd.DataFrame, how: str = "mean") -> pd.DataFrame:
        return values.groupby(self._slot).agg(how).reindex(self._slots)

    def power(self) -> list[Series]:
        kw, is_held = self._rows.kw, self._rows.is_held
        return [
            Series("published", Pen.MAIN, self.of(kw.mask(is_held))),
            Series("held", Pen.HELD, self.of(kw.where(is_held))),
        ]

    def chart(self, title: str, series: Sequence[Series], **scale: Any) -> Chart:
        return Chart(title, "", series, self._ticks, self._events, width=440, **scale)


def _day_in(text: str, store_cache: StoreCache) -> date:
    return day_of(window_of(text, store_cache.zone).start, store_cache.zone)


def _day_and_time(text: str) -> str:
    time = datetime.fromisoformat(text)
    return f"{day_in_words(time, with_year=False)}, {clock(time)}"


def _days_beside(when: date, view: str, **query: str) -> dict[str, str]:
    steps = {"Day before": -1, "Day after": 1}
    return {words: _url(view, **query, day=when + timedelta(days=step)) for words, step in steps.items()}


def _url(view: str, **query: object) -> str:
    return f"{view}?{urlencode(query)}"

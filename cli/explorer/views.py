"""The explorer's views, from the whole fleet down to one interval. Each turns a URL's query into a `View`.

Links are relative, so that a proxy may serve the explorer under a prefix.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import TypeAlias
from urllib.parse import urlencode

import pandas as pd
from markupsafe import Markup

from quarterhour.cli.explorer.day_charts import TEMPERATURE_LINES, DayCharts
from quarterhour.cli.explorer.store_cache import StoreCache
from quarterhour.expectations.findings import day_in_words
from quarterhour.reports.pages.charts import Chart
from quarterhour.reports.pages.render import render_report
from quarterhour.reports.pages.templating import or_unknown_make, time_in_words
from quarterhour.schemas.arrays import text_or_none
from quarterhour.schemas.clock import day_of, to_datetime
from quarterhour.schemas.findings import Finding
from quarterhour.schemas.selection import Selection, window_of

Query: TypeAlias = Mapping[str, str]

_ODDNESS_OF_HELD_DEVICE = 1e6  # this outweighs the other parts of a device's oddness
_SHED_COLUMNS = ["event_start", "device_type", "devices", "baseline_kw", "actual_kw", "shed_kw", "aggregate_shed_kw"]
_NOTE_ON_SHEDS = (
    "kW are for the mean device, by the iso-ne baseline. A meter sees its home's devices, so never add the two."
)


@dataclass(frozen=True)
class View:
    """The content of one page, which `explorer.html` lays out."""

    title: str
    table: pd.DataFrame  # is listed on the page, and can be downloaded as CSV
    row_url: Callable[[str], str] | None = None  # makes a row's link from its first cell
    row_label: Callable[[str], str] = str  # makes the text that is shown for a row's first cell
    notes: Sequence[str] = ()
    findings: Sequence[Finding] = ()
    charts: Sequence[Chart] = ()
    grid: Markup | None = None  # the grid of manufacturers by day, which is shown in place of the table
    search_fields: Query | None = None  # if given, the page has a search box, which sends these with its text
    related_links: Mapping[str, str] = field(default_factory=dict)  # URLs, by their text


def fleet_view(store_cache: StoreCache, _query: Query) -> View:
    """The report's headline, and the state of each manufacturer's days."""
    report = store_cache.report()
    states = [
        (manufacturer.name, day.day, str(state))
        for manufacturer in report.manufacturers
        for day, state in zip(report.days, manufacturer.days, strict=True)
    ]
    grid = None
    if report.days:
        grid = Markup(render_report("grid.html", report, store_cache.program.settings, links_to_explorer=True))
    table = pd.DataFrame(states, columns=["manufacturer", "day", "state"])
    return View(report.verdict, table, notes=["Choose a manufacturer's day to see its devices."], grid=grid)


def manufacturer_day_view(store_cache: StoreCache, query: Query) -> View:
    """The devices of one `manufacturer` on one `day`. With `q`, only the devices whose id has that text are listed."""
    day = _local_day(query["day"], store_cache.zone)
    manufacturer = query["manufacturer"]  # is blank for the devices of unknown make
    columns = ["device_id", "interval_start", "kw", "kwh"]
    intervals = store_cache.read_intervals(day, columns, Selection(manufacturer=manufacturer))
    devices = _devices_oddest_first(intervals)
    matches_search = devices.device_id.str.contains(query.get("q", "").strip(), case=False, regex=False)
    report = store_cache.report()
    day_charts = DayCharts(intervals, day, store_cache.zone, report.events)
    return View(
        f"{or_unknown_make(manufacturer)} on {day_in_words(day)}",
        devices[matches_search],
        row_url=lambda device_id: _url("device", id=device_id, day=day),
        findings=[
            finding
            for finding in report.findings
            if (finding.manufacturer or "") == manufacturer and finding.first_day <= day <= finding.last_day
        ],
        charts=[day_charts.mean_kw(), day_charts.devices_reporting()],
        search_fields={"manufacturer": manufacturer, "day": str(day)},
        related_links=_links_to_adjacent_days("day", day, manufacturer=manufacturer),
    )


def device_day_view(store_cache: StoreCache, query: Query) -> View:
    """The intervals of the device `id` on one `day`."""
    day = _local_day(query["day"], store_cache.zone)
    device_id = query["id"]
    columns = ["interval_start", "kw", "kw_low", "kw_high", *TEMPERATURE_LINES, "flags", "manufacturer"]
    intervals = store_cache.read_intervals(day, columns, Selection(devices=(device_id,))).sort_values("interval_start")
    day_charts = DayCharts(intervals, day, store_cache.zone, store_cache.report().events)
    charts = [day_charts.kw_with_likely_range()]
    if intervals[list(TEMPERATURE_LINES)].notna().any(axis=None):
        charts.append(day_charts.temperatures())

    notes, links = [], {}
    if not intervals.empty:
        notes.append("Choose a time to see the records and the arithmetic behind its kW.")
        manufacturer = text_or_none(intervals.manufacturer.iloc[0]) or ""
        links[f"All of {manufacturer or 'unknown make'}"] = _url("day", manufacturer=manufacturer, day=day)
    local_starts = [start.tz_convert(store_cache.zone).isoformat(" ", "minutes") for start in intervals.interval_start]
    return View(
        f"Device {device_id} on {day_in_words(day)}",
        intervals.assign(interval_start=local_starts).drop(columns="manufacturer"),
        row_url=lambda start: _url("interval", id=device_id, time=start),
        row_label=lambda start: time_in_words(datetime.fromisoformat(start)),
        notes=notes,
        charts=charts,
        related_links=links | _links_to_adjacent_days("device", day, id=device_id),
    )


def interval_view(store_cache: StoreCache, query: Query) -> View:
    """What `explain` says of the device `id` at one `time`, with the interval's records as a table."""
    day = _local_day(query["time"], store_cache.zone)
    explanation = store_cache.program.explain(query["id"], query["time"])
    records = pd.DataFrame(
        [record | {"start": record["start"].isoformat(" ")} | record["values"] for record in explanation.records]
    )
    if explanation.records:
        records = records.drop(columns="values").astype({"line": "Int64"})
    title, *other_lines = explanation.lines
    return View(
        title,
        records,
        notes=[line for line in other_lines if not line.startswith("Record (")],  # the table shows the records
        related_links={"The device's day": _url("device", id=query["id"], day=day)},
    )


def all_events_view(store_cache: StoreCache, _query: Query) -> View:
    """The load shed in every event."""
    return View(
        "Each event's shed",
        store_cache.sheds().table[_SHED_COLUMNS],
        row_url=lambda start: _url("event", start=start),
        row_label=_day_and_time_in_words,
        notes=[_NOTE_ON_SHEDS],
    )


def event_view(store_cache: StoreCache, query: Query) -> View:
    """The load shed and the curves of the events that begin at `start`."""
    day = _local_day(query["start"], store_cache.zone)
    sheds = store_cache.sheds()
    start = to_datetime(window_of(query["start"], store_cache.zone).start)
    is_this_event = pd.to_datetime(sheds.table.event_start, utc=True) == start
    return View(
        f"The event of {day_in_words(day)}",
        sheds.table[is_this_event][_SHED_COLUMNS],
        row_label=_day_and_time_in_words,
        notes=[_NOTE_ON_SHEDS],
        charts=[plot.chart for plot in sheds.plots if plot.start == start],
    )


def _devices_oddest_first(intervals: pd.DataFrame) -> pd.DataFrame:
    """Sum up each device's intervals in a row. Devices with held intervals come first, and then the oddest.

    A device's oddness is how far its kWh is from the median, plus the share of its intervals that are missing. With
    one and a half times the median kWh, and three quarters of the intervals, its oddness is 0.5 + 0.25.
    """
    devices = intervals.groupby("device_id", observed=True).agg(
        intervals=("kw", "size"), held=("is_held", "sum"), kwh=("kwh", "sum"), max_kw=("kw", "max")
    )
    distance_from_median = (devices.kwh - devices.kwh.median()).abs() / (devices.kwh.abs().median() or 1)
    complete_share = devices.intervals / devices.intervals.max()
    oddness = _ODDNESS_OF_HELD_DEVICE * (devices.held > 0) + distance_from_median + 1 - complete_share
    oddest_first: pd.DataFrame = devices.loc[oddness.sort_values(ascending=False, kind="stable").index]
    return oddest_first.reset_index().astype({"device_id": "str"})


def _local_day(date_or_time: str, zone: str) -> date:
    """Raises `QuarterhourError` if the text is neither a date nor a time."""
    return day_of(window_of(date_or_time, zone).start, zone)


def _day_and_time_in_words(iso_time: str) -> str:
    moment = datetime.fromisoformat(iso_time)
    return f"{day_in_words(moment, with_year=False)}, {time_in_words(moment)}"


def _links_to_adjacent_days(view_name: str, day: date, **query: str) -> dict[str, str]:
    return {
        "Day before": _url(view_name, **query, day=day - timedelta(days=1)),
        "Day after": _url(view_name, **query, day=day + timedelta(days=1)),
    }


def _url(view_name: str, **query: object) -> str:
    return f"{view_name}?{urlencode(query)}"

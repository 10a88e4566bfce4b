"""The read-only explorer. Each view is a table, with links and charts, and is also CSV. All links are relative."""

from __future__ import annotations

import io
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from typing import Any
from urllib.parse import urlencode

import numpy as np
import pandas as pd
import pyarrow as pa
from flask import Flask, Response, request
from markupsafe import Markup

from quarterhour.connectors.inbox import signature
from quarterhour.connectors.reference.tables import read_reference
from quarterhour.program import OpenProgram
from quarterhour.reports.content.model import Report
from quarterhour.reports.pages.charts import line_chart
from quarterhour.reports.pages.page import HOUR_TICKS, render, templates
from quarterhour.reports.publish import current_report
from quarterhour.reports.spreadsheets import to_arrow, write_csv
from quarterhour.schemas.arrays import Frame, stack
from quarterhour.schemas.clock import QUARTER, day_of, day_window
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.intervals import INTERVALS
from quarterhour.schemas.selection import Selection, span_of
from quarterhour.store.dataset import read_day
from quarterhour.store.layout import Store

MOST_ROWS = 200  # on a page. The CSV has them all


@dataclass(frozen=True)
class View:
    title: str
    rows: Frame
    link: Callable[[Any], str] | None = None  # from a row's first cell
    notes: list[str] = field(default_factory=list)
    figures: dict[str, Markup] = field(default_factory=dict)
    grid: Markup | None = None
    search: dict[str, str] | None = None  # what the search box sends along
    up: tuple[str, str] | None = None


class Explorer:
    def __init__(self, program: OpenProgram) -> None:
        self.program, self._zone, self._store = program, program.settings.timezone, Store.open(program.settings)
        self._kept: dict[str, tuple[str, Any]] = {}

    def report(self) -> Report:
        settings = self.program.settings
        report: Report = self._keep(
            "report", lambda: current_report(self._store, settings, read_reference(settings, lambda _: None))
        )
        return report

    def fleet(self, _query: dict[str, str]) -> View:
        report = self.report()
        rows = pd.DataFrame(
            [
                (one.name, day.day, str(state))
                for one in report.manufacturers
                for day, state in zip(report.days, one.days, strict=True)
            ],
            columns=["manufacturer", "day", "state"],
        )
        grid = Markup(render("grid.html", report, self.program.settings, is_linked=True)) if report.days else None
        return View(report.verdict, rows, notes=["Choose a manufacturer's day to see its devices."], grid=grid)

    def day(self, query: dict[str, str]) -> View:
        """The oddest are those held, then those furthest from the median energy or most incomplete."""
        day, maker, window = self._day(query), query["manufacturer"], day_window(self._day(query), self._zone)
        rows = self._intervals(
            day, ["device_id", "interval_start", "kw", "kwh"], Selection(self._zone, manufacturer=maker)
        )
        devices = rows.groupby("device_id", observed=True).agg(
            intervals=("kw", "size"), held=("is_held", "sum"), kwh=("kwh", "sum"), max_kw=("kw", "max")
        )
        distance = (devices.kwh - devices.kwh.median()).abs() / (devices.kwh.abs().median() or 1)
        oddness = 1e6 * (devices.held > 0) + distance + 1 - devices.intervals * QUARTER / (window.end - window.start)
        devices = (
            devices.loc[oddness.sort_values(ascending=False, kind="stable").index]
            .reset_index()
            .astype({"device_id": "str"})
        )
        devices = devices[devices.device_id.str.contains(query.get("q", ""), case=False, regex=False)]
        notes = [
            one.message
            for one in self.report().findings
            if (one.manufacturer or "") == maker and one.first_day <= day <= one.last_day
        ]
        figures = {
            "Mean kW a device. Dashed red is held": self._chart(
                rows, day, main=rows.kw.mask(rows.is_held), held=rows.kw.where(rows.is_held)
            )
        }
        search = {"manufacturer": maker, "day": str(day)}
        title = f"{maker or 'Unknown make'} on {day}: the oddest devices first"
        return View(title, devices, lambda one: _url("device", id=one, day=day), notes, figures, search=search)

    def device(self, query: dict[str, str]) -> View:
        day, device = self._day(query), query["id"]
        measures = ["kw", "kw_low", "kw_high", "indoor_temp_f", "outdoor_temp_f", "setpoint_f"]
        rows = self._intervals(
            day, ["interval_start", *measures, "flags"], Selection(self._zone, devices=(device,))
        ).sort_values("interval_start")
        power = {
            "bound": rows.kw_low,
            "bound high": rows.kw_high,
            "main": rows.kw.mask(rows.is_held),
            "held": rows.kw.where(rows.is_held),
        }
        figures = {
            "kW. Dotted is its band, dashed red is held, and shaded is an event": self._chart(rows, day, **power)
        }
        if rows[measures[3:]].notna().any(axis=None):
            degrees = self._chart(rows, day, main=rows.indoor_temp_f, thin=rows.outdoor_temp_f, usual=rows.setpoint_f)
            figures["F. Thick is indoors, thin is outdoors, and dashed is the setpoint"] = degrees
        rows["interval_start"] = [time.tz_convert(self._zone).isoformat(" ", "minutes") for time in rows.interval_start]
        return View(
            f"Device {device} on {day}", rows, lambda time: _url("interval", id=device, time=time), figures=figures
        )

    def interval(self, query: dict[str, str]) -> View:
        found = self.program.explain(query["id"], query["time"])
        rows = (
            pd.DataFrame([one | one["values"] for one in found.records])
            .drop(columns="values", errors="ignore")
            .astype("str")
        )
        notes = [line for line in found.lines[1:] if not line.startswith("Record (")]
        day = day_of(span_of(query["time"], self._zone).start, self._zone)
        return View(found.lines[0], rows, notes=notes, up=("The device's day", _url("device", id=query["id"], day=day)))

    def events(self, _query: dict[str, str]) -> View:
        columns = ["event_start", "device_type", "devices", "baseline_kw", "actual_kw", "shed_kw", "aggregate_shed_kw"]
        return View("Each event's shed, by the iso-ne baseline", self._keep("events", self.program.impacts)[columns])

    def _day(self, query: dict[str, str]) -> date:
        return day_of(span_of(query["day"], self._zone).start, self._zone)

    def _keep(self, name: str, make: Callable[[], Any]) -> Any:
        """Until the next report. While a backfill moves files, the last answer serves."""
        version = signature(self._store.reports / "latest.json")
        if name not in self._kept:
            self._kept[name] = version, make()
        elif self._kept[name][0] != version:
            with suppress(OSError):
                self._kept[name] = version, make()
        return self._kept[name][1]

    def _intervals(self, day: date, columns: list[str], selection: Selection) -> Frame:
        read, tables = list({*columns, "device_id", "manufacturer"}), []
        for is_held, dataset in ((False, self._store.intervals), (True, self._store.held)):
            for table in map(selection.apply, read_day(dataset, day, read)):
                tables.append(table.select(columns).append_column("is_held", pa.repeat(is_held, table.num_rows)))
        empty = INTERVALS.append(pa.field("is_held", pa.bool_())).empty_table().select([*columns, "is_held"])
        return stack(tables or [empty]).to_pandas()

    def _chart(self, rows: Frame, day: date, **lines: Frame) -> Markup:
        window = day_window(day, self._zone)
        slot = (rows.interval_start - pd.Timestamp(window.start, unit="ms", tz="UTC")) // pd.Timedelta(minutes=15)
        means = {
            name: values.groupby(slot).mean().reindex(range((window.end - window.start) // QUARTER))
            for name, values in lines.items()
        }
        times = [
            [(1000 * time.timestamp() - window.start) / QUARTER for time in (one.start, one.end)]
            for one in self.report().events
        ]
        events = [(start, end) for start, end in times if end > 0 and start < 100]
        ticks = {4 * hour: label for hour, label in HOUR_TICKS.items()}
        return line_chart(
            {name: [None if np.isnan(v) else v for v in values] for name, values in means.items()},
            ticks,
            f"By quarter hour on {day}",
            events,
            width=460,
        )


def web_app(explorer: Explorer) -> Flask:
    app = Flask(__name__, static_folder=None)
    app.config["TRUSTED_HOSTS"] = ["127.0.0.1", "localhost"]

    @app.get("/", defaults={"name": "fleet"})
    @app.get("/<any(day, device, interval, events):name>")
    def page(name: str) -> Response:
        try:
            view, status = getattr(explorer, name)(request.args), 200
        except QuarterhourError as error:
            view, status = View("This cannot be shown", pd.DataFrame(), notes=[str(error)]), 400
        if request.args.get("format") == "csv" and status == 200:
            write_csv([table := to_arrow(view.rows)], table.schema, text := io.BytesIO())
            return Response(
                text.getvalue(),
                mimetype="text/csv",
                headers={"Content-Disposition": f"attachment; filename={name}.csv"},
            )
        shown = view.rows[: 0 if view.grid else MOST_ROWS].round(3).astype(object)
        context = {
            "view": view,
            "cells": shown.where(shown.notna(), "").to_numpy().tolist(),
            "query": request.args.to_dict(),
        }
        return Response(
            templates().get_template("explorer.html").render(name=explorer.program.settings.name, **context), status
        )

    return app


def _url(view: str, **query: object) -> str:
    return f"{view}?{urlencode(query)}"

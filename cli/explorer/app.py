"""The explorer's Flask application. Each view is served as a page, and with `format=csv` as its table."""

from __future__ import annotations

import io
from collections.abc import Callable
from dataclasses import dataclass
from http import HTTPStatus

import pandas as pd
from flask import Flask, Response, request

from quarterhour.cli.explorer import views
from quarterhour.cli.explorer.store_cache import StoreCache
from quarterhour.cli.explorer.views import Query, View
from quarterhour.reports.pages.templating import render_template
from quarterhour.reports.table_writers import to_arrow, write_csv
from quarterhour.schemas.errors import QuarterhourError

MOST_ROWS_ON_PAGE = 200  # the CSV has all of the rows

_HOME_VIEW = "fleet"  # is served at "/". Each other view is served at "/NAME"
_VIEWS: dict[str, Callable[[StoreCache, Query], View]] = {
    _HOME_VIEW: views.fleet_view,
    "day": views.manufacturer_day_view,
    "device": views.device_day_view,
    "interval": views.interval_view,
    "events": views.all_events_view,
    "event": views.event_view,
}
# Any other column's heading is its name, with spaces and a capital.
_HEADINGS = {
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


@dataclass(frozen=True)
class _PageRow:
    key: object  # the row's first cell, from which the view makes the row's label and link
    cells: list[object]  # the other cells
    is_held: bool


def create_app(store_cache: StoreCache) -> Flask:
    app = Flask(__name__, static_folder=None)
    app.config["TRUSTED_HOSTS"] = ["127.0.0.1", "localhost"]
    other_views = ", ".join(name for name in _VIEWS if name != _HOME_VIEW)
    program_name = store_cache.program.settings.name

    @app.get("/", defaults={"name": _HOME_VIEW})
    @app.get(f"/<any({other_views}):name>")
    def serve_view(name: str) -> Response:
        try:
            view = _VIEWS[name](store_cache, request.args)
        except QuarterhourError as error:
            refusal = View("This cannot be shown", pd.DataFrame(), notes=[str(error)])
            return Response(_render_page(refusal, program_name), HTTPStatus.BAD_REQUEST)
        if request.args.get("format") == "csv":
            return _csv_download(view.table, f"{name}.csv")
        return Response(_render_page(view, program_name))

    return app


def _csv_download(frame: pd.DataFrame, file_name: str) -> Response:
    table, content = to_arrow(frame), io.BytesIO()
    write_csv([table], table.schema, content)
    headers = {"Content-Disposition": f"attachment; filename={file_name}"}
    return Response(content.getvalue(), mimetype="text/csv", headers=headers)


def _render_page(view: View, program_name: str) -> str:
    """Render a view with the first rows of its table, and without the columns that are blank in all of those rows."""
    shown = view.table.head(0 if view.grid else MOST_ROWS_ON_PAGE)
    shown = shown.loc[:, shown.notna().any()]
    held_by_row = list(shown.is_held) if "is_held" in shown else [False] * len(shown)
    rows = [
        _PageRow(key, [_format_cell(cell) for cell in cells], is_held)
        for (key, *cells), is_held in zip(shown.to_numpy(object), held_by_row, strict=True)
    ]
    return render_template(
        "explorer.html",
        program_name=program_name,
        view=view,
        headings=[_HEADINGS.get(column, column.replace("_", " ").capitalize()) for column in shown.columns],
        rows=rows,
        query=request.args.to_dict(),
    )


def _format_cell(value: object) -> object:
    if isinstance(value, bool):
        return "yes" if value else ""
    if pd.isna(value):
        return ""
    return f"{value:,.2f}" if isinstance(value, float) else value

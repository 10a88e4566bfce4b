"""The explorer's routes. Each view is a page, and with `format=csv` its table."""

from __future__ import annotations

import io
from collections.abc import Callable

import pandas as pd
from flask import Flask, Response, request

from quarterhour.cli.explorer import views
from quarterhour.cli.explorer.store_cache import StoreCache
from quarterhour.reports.pages.page import templates
from quarterhour.reports.spreadsheets import to_arrow, write_csv
from quarterhour.schemas.errors import QuarterhourError

MOST_ROWS = 200  # on a page. The CSV has them all
VIEWS: dict[str, Callable[[StoreCache, views.Query], views.View]] = {
    view.__name__: view for view in (views.fleet, views.day, views.device, views.interval, views.events, views.event)
}


def web_app(store_cache: StoreCache) -> Flask:
    app = Flask(__name__, static_folder=None)
    app.config["TRUSTED_HOSTS"] = ["127.0.0.1", "localhost"]

    @app.get("/", defaults={"name": "fleet"})
    @app.get(f"/<any({', '.join(list(VIEWS)[1:])}):name>")
    def page(name: str) -> Response:
        try:
            view, status = VIEWS[name](store_cache, request.args), 200
        except QuarterhourError as error:
            view, status = views.View("This cannot be shown", pd.DataFrame(), notes=[str(error)]), 400
        if request.args.get("format") == "csv" and status == 200:
            write_csv([table := to_arrow(view.rows)], table.schema, text := io.BytesIO())
            download = {"Content-Disposition": f"attachment; filename={name}.csv"}
            return Response(text.getvalue(), mimetype="text/csv", headers=download)
        shown = view.rows[: 0 if view.grid else MOST_ROWS]
        shown = shown.loc[:, shown.notna().any()]
        html = (
            templates()
            .get_template("explorer.html")
            .render(
                name=store_cache.program.settings.name,
                view=view,
                headings=[views.HEADINGS.get(column, column.replace("_", " ").capitalize()) for column in shown],
                rows=[
                    {"first": row[0], "cells": list(map(_cell, row[1:])), "is_held": held}
                    for row, held in zip(
                        shown.to_numpy(object), shown.get("is_held", [False] * len(shown)), strict=True
                    )
                ],
                query=request.args.to_dict(),
            )
        )
        return Response(html, status)

    return app


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "yes" * value
    return "" if pd.isna(value) else f"{value:,.2f}" if isinstance(value, float) else value

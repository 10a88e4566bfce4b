"""Read the tables that only an evaluation needs. A backfill does not read them, so their mistakes cannot stop it.

Each function calls `warn` with any warning, and returns an empty table if the program does not name the file. Times are
in milliseconds since 1970.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from quarterhour.connectors.reference.rows import BLANK_FIX, ReferenceRows, Warn
from quarterhour.connectors.reference.tables import parse_table
from quarterhour.connectors.reference.weather import COLDEST_F
from quarterhour.connectors.tables.sheet import Layout
from quarterhour.schemas.program.model import Program


def read_opt_outs(program: Program, warn: Warn) -> pd.DataFrame:
    """The times when customers overrode an event, with the columns `device_id`, `start` and `end`."""

    def parse(rows: ReferenceRows) -> pd.DataFrame:
        start, end = rows.times("start", "end")
        rows.refuse(end <= start, "end", "is not after the start", "Correct one of the times.")
        table = pd.DataFrame({"device_id": rows.text("device_id").to_pylist(), "start": start, "end": end})
        return _refuse_blanks(rows, table, required)

    required = ["device_id", "start", "end"]
    return _read_frame(program, program.opt_outs, _plain_layout(required), parse, warn)


def read_system_load(program: Program, warn: Warn) -> pd.DataFrame:
    """The grid's load, with the columns `timestamp` and `mw`. A row with a blank load is left out."""

    def parse(rows: ReferenceRows) -> pd.DataFrame:
        table = pd.DataFrame({"timestamp": rows.times("timestamp")[0], "mw": rows.number("mw")})
        return _refuse_blanks(rows, table, ["timestamp"])

    layout = Layout({"timestamp": ["timestamp"], "mw": ["mw", "load_mw"]}, required=[["timestamp"], ["mw"]])
    return _read_frame(program, program.system_load, layout, parse, warn).dropna()


def read_scenarios(program: Program, warn: Warn) -> pd.DataFrame:
    """The conditions to forecast: `scenario`, `month`, `hour` and `outdoor_temp_f`, and any `year` and `devices`."""

    def parse(rows: ReferenceRows) -> pd.DataFrame:
        numbers = {name: rows.number(name) for name in ("year", "month", "hour", "devices")}
        for name, choices in (("month", range(1, 13)), ("hour", range(24))):
            fix = f"Use a whole number from {choices[0]} to {choices[-1]}."
            rows.refuse(~np.isin(numbers[name], choices), name, "is out of range", fix)
        outdoor_f = rows.number("outdoor_temp_f", least=COLDEST_F)
        table = pd.DataFrame({"scenario": rows.text("scenario").to_pylist(), "outdoor_temp_f": outdoor_f, **numbers})
        return _refuse_blanks(rows, table, required)

    required = ["scenario", "month", "hour", "outdoor_temp_f"]
    return _read_frame(program, program.scenarios, _plain_layout(required, ["year", "devices"]), parse, warn)


def _plain_layout(required: Sequence[str], optional: Sequence[str] = ()) -> Layout:
    return Layout({name: [name] for name in (*required, *optional)}, required=[[name] for name in required])


def _refuse_blanks(rows: ReferenceRows, table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    for name in names:
        rows.refuse(table[name].isna().to_numpy(), name, "is blank", BLANK_FIX)
    return table


def _read_frame(
    program: Program, path: Path | None, layout: Layout, parse: Callable[[ReferenceRows], pd.DataFrame], warn: Warn
) -> pd.DataFrame:
    parts = list(parse_table(program, path, layout, parse, warn))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=list(layout.names))

"""The tables that only an evaluation reads, so that a mistake in one stops no backfill."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from quarterhour.connectors.reference.rows import ReferenceRows, Warn
from quarterhour.connectors.reference.tables import read_rows
from quarterhour.connectors.tables.sheet import Layout
from quarterhour.schemas.program.model import Program


def read_opt_outs(program: Program, warn: Warn) -> pd.DataFrame:
    def parse(rows: ReferenceRows) -> dict[str, object]:
        start, end = rows.times("start", "end")
        rows.refuse(end <= start, "end", "is not after the start", "Correct one of the times.")
        return {"device_id": rows.text("device_id").to_pylist(), "start": start, "end": end}

    return _read(program, program.opt_outs, ["device_id", "start", "end"], [], parse, warn)


def read_system_load(program: Program, warn: Warn) -> pd.DataFrame:
    def parse(rows: ReferenceRows) -> dict[str, object]:
        return {"timestamp": rows.times("timestamp")[0], "mw": rows.number("mw")}

    return _read(program, program.system_load, ["timestamp", "mw"], [], parse, warn, may_be_blank="mw").dropna()


def read_scenarios(program: Program, warn: Warn) -> pd.DataFrame:
    def parse(rows: ReferenceRows) -> dict[str, object]:
        numbers = {name: rows.number(name) for name in ("year", "month", "hour", "devices")}
        for name, choices in (("month", range(1, 13)), ("hour", range(24))):
            fix = f"Use a whole number from {choices[0]} to {choices[-1]}."
            rows.refuse(~np.isin(numbers[name], choices), name, "is out of range", fix)
        degrees = rows.number("outdoor_temp_f", least=-80)
        return {"scenario": rows.text("scenario").to_pylist(), "outdoor_temp_f": degrees} | numbers

    required = ["scenario", "month", "hour", "outdoor_temp_f"]
    return _read(program, program.scenarios, required, ["year", "devices"], parse, warn)


def _read(
    program: Program,
    path: Path | None,
    required: list[str],
    optional: list[str],
    parse: Callable[[ReferenceRows], dict[str, object]],
    warn: Warn,
    may_be_blank: str = "",
) -> pd.DataFrame:
    def whole(rows: ReferenceRows) -> pd.DataFrame:
        table = pd.DataFrame(parse(rows))
        for name in (name for name in required if name != may_be_blank):
            rows.refuse(table[name].isna().to_numpy(), name, "is blank", "Fill it in, or remove the row.")
        return table

    names = {name: [name, "load_mw"] if name == "mw" else [name] for name in (*required, *optional)}
    parts = list(read_rows(program, path, Layout(names, [[name] for name in required]), whole, warn))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=list(names))

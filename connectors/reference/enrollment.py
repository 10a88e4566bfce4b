"""The enrollment: a row for each device and stretch of time. A row that is wrong is kept, with its `problem`."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.records import cells
from quarterhour.connectors.reference.rows import MOST_TOLD, NAMEPLATE, ReferenceRows, Warn
from quarterhour.connectors.tables.sheet import Layout
from quarterhour.schemas.arrays import concat_tables, distinct_values, to_numpy
from quarterhour.schemas.clock import day_numbers
from quarterhour.schemas.enrollment import ENROLLMENT
from quarterhour.schemas.program.fields import find_zone
from quarterhour.schemas.vocabulary import CustomerClass, DeviceType, fold_name

ENROLLMENT_LAYOUT = Layout(
    {name: [name] for name in ENROLLMENT.names if name not in ("nameplate_kw", "problem")} | NAMEPLATE,
    [["device_id"], ["manufacturer"]],
)
_DEVICE_TYPES = {fold_name(kind): kind for kind in DeviceType} | {
    **dict.fromkeys(["waterheater", "heatpumpwaterheater"], DeviceType.HPWH),
    **dict.fromkeys(["roomac", "windowairconditioner"], DeviceType.WINDOW_AC),
}
_CUSTOMER_CLASSES = {fold_name(kind): kind for kind in CustomerClass}
_WITH_LINES = ENROLLMENT.append(pa.field("line", pa.int64()))


def parse_enrollment(rows: ReferenceRows) -> pa.Table:
    columns = {
        name: rows.text(name)
        for name in ("device_id", "manufacturer", "account_id", "dispatch_group", "model", "weather_station")
    }
    rows.refuse(to_numpy(columns["device_id"].is_null()), "device_id", "is blank", "Fill it in, or remove the row.")
    is_mangled = cells.matches(columns["device_id"], cells.MANGLED_ID)
    columns["device_id"] = pc.if_else(is_mangled, pa.scalar(None, pa.string()), columns["device_id"])
    columns["device_type"] = rows.word("device_type", _DEVICE_TYPES)
    columns["customer_class"] = rows.word("customer_class", _CUSTOMER_CLASSES)
    columns["offering"] = rows.word("offering", {"targeted": "targeted", "daily": "daily"})
    columns |= {name: rows.text(name) for name in ("shutdown_days", "excused_days")}
    columns["nameplate_kw"] = pa.array(rows.nameplate_kw(), from_pandas=True)
    columns["seer"] = pa.array(rows.seer_in_use(), from_pandas=True)
    for name in ("connected_load_kw", "heat_load_kw", "aux_load_kw"):
        columns[name] = pa.array(rows.number(name, 1e-6 if name == "connected_load_kw" else 0), from_pandas=True)
    columns["timezone"] = cells.map_text(rows.column("timezone"), find_zone).cast(pa.string())
    is_unknown = to_numpy(columns["timezone"].is_null()) & ~cells.matches(rows.column("timezone"), "^$")
    rows.refuse(is_unknown, "timezone", "is not a time zone", "Use a name such as America/New_York.")
    joined, left = rows.times("enrolled_on", "unenrolled_on")
    rows.refuse(left < joined, "unenrolled_on", "is before enrolled_on", "Correct one of the dates.")
    for name, instants in (("enrolled_on", joined), ("unenrolled_on", left)):
        days = day_numbers(np.nan_to_num(instants).astype(np.int64), rows.program.timezone).astype(np.int32)
        columns[name] = pa.array(days, pa.date32(), mask=np.isnan(instants) | (left < joined))
    problems = np.full(len(rows.sheet), None)
    problems[list(rows.problems)] = list(rows.problems.values())
    table = pa.table(columns | {"problem": pa.array(problems, pa.string()), "line": rows.sheet.lines})
    broken = [
        {"device_id": one.device_id or None, "problem": f"on line {one.line}, {one.reason}", "line": one.line}
        for one in rows.sheet.rejected
    ]
    for row in broken[:MOST_TOLD]:
        rows.warn(str(row["problem"]))
    return concat_tables([table.select(_WITH_LINES.names), pa.Table.from_pylist(broken, _WITH_LINES)])


def join_enrollment(parts: Sequence[pa.Table], warn: Warn) -> tuple[pa.Table, tuple[str, ...]]:
    """The table by device and date, and the problems of the rows that name no device."""
    table = concat_tables([_WITH_LINES.empty_table(), *parts])
    nameless = tuple(table["problem"].filter(table["device_id"].is_null()).to_pylist())
    table = table.filter(table["device_id"].is_valid())
    starts = table["enrolled_on"].cast(pa.int32()).fill_null(0)
    keys = pa.table({"id": table["device_id"], "start": starts, "end": table["unenrolled_on"]})
    table = table.take(pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names]))
    ids, device = distinct_values(table["device_id"])
    has_history = np.bincount(device, minlength=len(ids))[device] > 1
    if has_history.any():
        several = groupby(table.filter(has_history).to_pylist(), lambda row: row["device_id"])
        settled = [row for _, rows in several for row in _without_overlaps(list(rows), warn)]
        table = concat_tables([table.filter(~has_history), pa.Table.from_pylist(settled, _WITH_LINES)])
        table = table.take(pc.sort_indices(table["device_id"]))
    return table.drop_columns("line"), nameless


def _without_overlaps(rows: list[dict[str, Any]], warn: Warn) -> list[dict[str, Any]]:
    """One device's rows, by date. Rows that share a day and differ become one, with a problem."""
    kept = rows[:1]
    for row in rows[1:]:
        earlier = kept[-1]
        ends = [one["unenrolled_on"] or date.max for one in (earlier, row)]
        if ends[0] <= (row["enrolled_on"] or date.min):
            kept.append(row)
        elif differing := [name for name in ENROLLMENT.names if earlier[name] != row[name]]:
            clash = f"on line {row['line']}, the device is also on line {earlier['line']}, with another {differing[0]}"
            warn(f"enrollment: {clash}. End one row with unenrolled_on where the next has its enrolled_on.")
            problem, end = earlier["problem"] or row["problem"] or clash, max(ends)
            kept[-1] = earlier | {"problem": problem, "unenrolled_on": None if end == date.max else end}
    return kept

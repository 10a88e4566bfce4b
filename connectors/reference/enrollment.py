"""Read the enrollment, which has a row for each device and stretch of time.

A row that is wrong is kept, with its `problem`, so that the gate can hold back that device alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from itertools import groupby
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.records.fields.cells import MANGLED_ID, blank_rows, map_text, matches
from quarterhour.connectors.reference.rows import BLANK_FIX, MOST_ROW_WARNINGS, NAMEPLATE_HEADERS, ReferenceRows, Warn
from quarterhour.connectors.tables.sheet import Layout
from quarterhour.schemas.arrays import ArrowArray, concat_tables, distinct_values, to_list, to_numpy
from quarterhour.schemas.clock import day_numbers
from quarterhour.schemas.enrollment import ENROLLMENT
from quarterhour.schemas.program.fields import find_zone
from quarterhour.schemas.vocabulary import CustomerClass, DeviceType, fold_name

_Row: TypeAlias = dict[str, Any]  # one row of `_ENROLLMENT_WITH_LINES`, as Arrow's `to_pylist` gives it

LEAST_CONNECTED_LOAD_KW = 1e-6  # any load above zero

ENROLLMENT_LAYOUT = Layout(
    {name: [name] for name in ENROLLMENT.names if name not in ("nameplate_kw", "problem")} | NAMEPLATE_HEADERS,
    required=[["device_id"], ["manufacturer"]],
)
_DEVICE_TYPES = {fold_name(device_type): device_type for device_type in DeviceType} | {
    **dict.fromkeys(["waterheater", "heatpumpwaterheater"], DeviceType.HPWH),
    **dict.fromkeys(["roomac", "windowairconditioner"], DeviceType.WINDOW_AC),
}
_CUSTOMER_CLASSES = {fold_name(customer_class): customer_class for customer_class in CustomerClass}
_ENROLLMENT_WITH_LINES = ENROLLMENT.append(pa.field("line", pa.int64()))


def parse_enrollment(rows: ReferenceRows) -> pa.Table:
    """One sheet of the enrollment, with each row's `line`. A row's `problem` is the first that is found here."""
    columns = _text_columns(rows) | _load_columns(rows) | {"timezone": _time_zones(rows)} | _date_columns(rows)
    problems = np.full(len(rows.sheet), None)
    problems[list(rows.problems)] = list(rows.problems.values())
    table = pa.table(columns | {"problem": pa.array(problems, pa.string()), "line": pa.array(rows.sheet.lines)})
    return concat_tables([table.select(_ENROLLMENT_WITH_LINES.names), _broken_lines(rows)])


def _text_columns(rows: ReferenceRows) -> dict[str, ArrowArray]:
    names = ("device_id", "manufacturer", "account_id", "dispatch_group", "model", "weather_station")
    columns = {name: rows.text(name) for name in (*names, "shutdown_days", "excused_days")}
    ids = columns["device_id"]
    rows.refuse(to_numpy(ids.is_null()), "device_id", "is blank", BLANK_FIX)
    return columns | {
        "device_id": pc.if_else(matches(ids, MANGLED_ID), pa.scalar(None, pa.string()), ids),
        "device_type": rows.word("device_type", _DEVICE_TYPES),
        "customer_class": rows.word("customer_class", _CUSTOMER_CLASSES),
        "offering": rows.word("offering", {"targeted": "targeted", "daily": "daily"}),
    }


def _load_columns(rows: ReferenceRows) -> dict[str, ArrowArray]:
    numbers = {
        "nameplate_kw": rows.nameplate_kw(),
        "seer": rows.seer_in_use(),
        "connected_load_kw": rows.number("connected_load_kw", least=LEAST_CONNECTED_LOAD_KW),
        "heat_load_kw": rows.number("heat_load_kw"),
        "aux_load_kw": rows.number("aux_load_kw"),
    }
    return {name: pa.array(values, from_pandas=True) for name, values in numbers.items()}  # NaN becomes null


def _time_zones(rows: ReferenceRows) -> ArrowArray:
    zones = map_text(rows.column("timezone"), find_zone).cast(pa.string())
    is_unknown = to_numpy(zones.is_null()) & ~blank_rows(rows.column("timezone"))
    rows.refuse(is_unknown, "timezone", "is not a time zone", "Use a name such as America/New_York.")
    return zones


def _date_columns(rows: ReferenceRows) -> dict[str, ArrowArray]:
    """The dates of joining and leaving. If they are reversed both are null, so that the problem covers every day."""
    joined, left = rows.times("enrolled_on", "unenrolled_on")
    is_reversed = left < joined
    rows.refuse(is_reversed, "unenrolled_on", "is before enrolled_on", "Correct one of the dates.")
    columns: dict[str, ArrowArray] = {}
    for name, instants in (("enrolled_on", joined), ("unenrolled_on", left)):
        days = day_numbers(np.nan_to_num(instants).astype(np.int64), rows.program.timezone).astype(np.int32)
        columns[name] = pa.array(days, pa.date32(), mask=np.isnan(instants) | is_reversed)
    return columns


def _broken_lines(rows: ReferenceRows) -> pa.Table:
    """A row for each line that could not be split into its cells, with only its device's id and its problem."""
    broken = [
        {
            "device_id": rejection.device_id or None,
            "problem": f"on line {rejection.line}, {rejection.reason}",
            "line": rejection.line,
        }
        for rejection in rows.sheet.rejected
    ]
    for row in broken[:MOST_ROW_WARNINGS]:
        rows.warn(str(row["problem"]))
    return pa.Table.from_pylist(broken, _ENROLLMENT_WITH_LINES)


def join_enrollment(parts: Sequence[pa.Table], warn: Warn) -> tuple[pa.Table, tuple[str, ...]]:
    """Join the results of `parse_enrollment` into one table, sorted by device and date.

    Also returns the problems of the rows that name no device, which the table leaves out.
    """
    table = concat_tables([_ENROLLMENT_WITH_LINES.empty_table(), *parts])
    nameless_problems = tuple(to_list(table["problem"].filter(table["device_id"].is_null())))
    table = table.filter(table["device_id"].is_valid())
    first_days = pc.fill_null(table["enrolled_on"].cast(pa.int32()), 0)
    keys = pa.table({"id": table["device_id"], "start": first_days, "end": table["unenrolled_on"]})
    table = table.take(pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names]))
    ids, device = distinct_values(table["device_id"])
    has_several_rows = np.bincount(device, minlength=len(ids))[device] > 1
    if has_several_rows.any():
        rows_by_device = groupby(table.filter(has_several_rows).to_pylist(), lambda row: row["device_id"])
        merged = [row for _, rows in rows_by_device for row in _merge_overlaps(list(rows), warn)]
        table = concat_tables([table.filter(~has_several_rows), pa.Table.from_pylist(merged, _ENROLLMENT_WITH_LINES)])
        table = table.take(pc.sort_indices(table["device_id"]))
    return table.drop_columns("line"), nameless_problems


def _merge_overlaps(rows: list[_Row], warn: Warn) -> list[_Row]:
    """Merge those of one device's rows, sorted by date, that share a day. Unless they are equal, that is a problem."""
    kept = rows[:1]
    for row in rows[1:]:
        earlier = kept[-1]
        earlier_end, end = earlier["unenrolled_on"] or date.max, row["unenrolled_on"] or date.max
        if earlier_end <= (row["enrolled_on"] or date.min):
            kept.append(row)
        elif differing := [name for name in ENROLLMENT.names if earlier[name] != row[name]]:
            clash = f"on line {row['line']}, the device is also on line {earlier['line']}, with another {differing[0]}"
            warn(f"enrollment: {clash}. End one row with unenrolled_on where the next has its enrolled_on.")
            last_end = max(earlier_end, end)
            kept[-1] = earlier | {
                "problem": earlier["problem"] or row["problem"] or clash,
                "unenrolled_on": None if last_end == date.max else last_end,
            }
    return kept

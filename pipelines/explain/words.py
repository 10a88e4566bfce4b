"""One interval in words: its rule, its arithmetic, its verdict and its records."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from quarterhour.pipelines.explain.records import records_behind
from quarterhour.schemas.clock import QUARTER, day_of, to_datetime
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.selection import Selection
from quarterhour.store.dataset import read_day
from quarterhour.store.layout import Store


@dataclass(frozen=True)
class Explanation:
    status: str  # "passed", "held" or "absent"
    interval: dict[str, Any] | None  # its row
    records: list[dict[str, Any]]  # each with `file`, `line`, `start`, `values` and `outcome`
    lines: list[str]

    def __str__(self) -> str:
        return "\n".join(self.lines)


def explain(program: Program, device: str, time: int) -> Explanation:
    store, start, zone = Store.open(program), time - time % QUARTER, program.timezone
    selection, day = Selection(zone, start, start + QUARTER, (device,)), day_of(start, zone)
    tables = (table for dataset in (store.intervals, store.held) for table in read_day(dataset, day))
    row = next((row for table in tables for row in selection.apply(table).to_pylist()), None)
    try:
        records = records_behind(program, store, device, start)
    except FileNotFoundError:  # a backfill has just replaced what was staged
        records = records_behind(program, store, device, start)
    status = "absent" if not row else "held" if "held_by" in row else "passed"
    lines = [f"Device {device}, 15 minutes from {to_datetime(start, zone).isoformat(' ', 'minutes')}: {status}."]
    lines += _arithmetic(row) if row else _why_absent(program, device, start, records)
    for one in records:
        unit = "message" if one["file"].startswith("journal/") else "line"
        place = f"{one['file']}, {unit} {one['line']}" if one["line"] else one["file"]
        values = ", ".join(f"{name} {value}" for name, value in one["values"].items())
        lines.append(f"Record ({one['outcome']}): {place}: {one['start']:%Y-%m-%d %H:%M:%S}, {values}")
    if row and not records:
        lines.append("None of its records was found. It may be a zero that its source's 'absent' implies.")
    return Explanation(status, row, records, lines)


def _arithmetic(row: dict[str, Any]) -> Iterator[str]:
    yield f"Rule: {row['method']}, from source {row['source']}. Flags: {row['flags'] or 'none'}."
    if (rated := row["rated_kw"]) is not None:
        yield f"Rating: {rated:g} kW ({row['rating_source']})."
        factor = row["kwh"] * 60 / row["runtime_minutes"] / rated if row["runtime_minutes"] else 1
        cause = (
            f"the curve at {row['outdoor_temp_f']} F"
            if "temperature_curve" in (row["flags"] or "")
            else "heating loads"
        )
        scaled = f" x {factor:.4f} ({cause})" if abs(factor - 1) > 1e-9 else ""
        yield f"Energy: {row['runtime_minutes']:g} minutes / 60 x {rated:g} kW{scaled} = {row['kwh']:g} kWh."
    band = f", between {row['kw_low']:g} and {row['kw_high']:g}" if row["kw_low"] is not None else ""
    yield f"Power: {row['kwh']:g} kWh / (0.25 h x {row['coverage']:g} observed) = {row['kw']:g} kW{band}."
    yield (
        f"Verdict: held by {row['held_by']}. The report has the finding."
        if "held_by" in row
        else "Verdict: no check holds it."
    )


def _why_absent(program: Program, device: str, start: int, records: list[dict[str, Any]]) -> list[str]:
    day = day_of(start, program.timezone)
    if records:
        cause = (
            "Its records leave this time unobserved: they are blank, offline or too old, or the day is not "
            "computed yet."
        )
    else:
        cause = (
            "No record of this device covers this time. Check the id, and see export --rejected for unreadable rows."
        )
    excluded = (one for one in program.exclusions if one.device_id in (None, device) and one.applies_on(day))
    return [cause, *(f"An exclusion may apply: {one.reason}" for one in excluded)]

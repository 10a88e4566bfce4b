"""Describe one interval in words: its rule, its arithmetic, its verdict and its records."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from quarterhour.pipelines.explain.records import ExplainedRecord, RecordFinder
from quarterhour.schemas.clock import QUARTER, day_of, to_datetime
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.selection import Selection
from quarterhour.store.dataset import read_day
from quarterhour.store.layout import Store

ROUNDING_ERROR = 1e-9  # a factor this close to 1 is not shown


@dataclass(frozen=True)
class Explanation:
    """How one interval was computed, or why there is none. Printing it gives the text of `quarterhour explain`.

    Attributes:
        status: "passed", "held" or "absent".
        interval: The interval's row in the store, by column name. None if the interval is absent.
        records: The records behind it. Each is a dict with `file`, `line`, `start`, `values` and `outcome`.
        lines: The lines of the text.
    """

    status: str
    interval: dict[str, Any] | None
    records: list[ExplainedRecord]
    lines: list[str]

    def __str__(self) -> str:
        return "\n".join(self.lines)


def explain(program: Program, device: str, time: int) -> Explanation:
    """Explain a device's interval that contains `time`, which is in milliseconds since 1970."""
    store, start, zone = Store.open(program), time - time % QUARTER, program.timezone
    selection, day = Selection(zone, start, start + QUARTER, (device,)), day_of(start, zone)
    tables = (table for dataset in (store.intervals, store.held) for table in read_day(dataset, day))
    rows = [row for table in tables for row in selection.apply(table).to_pylist()]  # two, if an id is shared
    sources_used = {row["source"] for row in rows}
    try:
        records = RecordFinder(program, store, device, start).find(sources_used)
    except FileNotFoundError:  # a backfill has just replaced the staged records
        records = RecordFinder(program, store, device, start).find(sources_used)

    row = rows[0] if rows else None
    if row is None:
        status, details = "absent", _why_absent(program, device, start, has_records=bool(records))
    else:
        status, details = "held" if "held_by" in row else "passed", list(_arithmetic_and_verdict(row))
    heading = f"Device {device}, 15 minutes from {to_datetime(start, zone).isoformat(' ', 'minutes')}: {status}."
    lines = [heading, *details, *map(_record_in_words, records)]
    if row and not records:
        lines.append("None of its records was found. It may be a zero that its source's 'absent' implies.")
    return Explanation(status, row, records, lines)


def _record_in_words(record: ExplainedRecord) -> str:
    unit = "message" if record["file"].startswith("journal/") else "line"
    place = f"{record['file']}, {unit} {record['line']}" if record["line"] else record["file"]
    values = ", ".join(f"{name} {value}" for name, value in record["values"].items())
    return f"Record ({record['outcome']}): {place}: {record['start']:%Y-%m-%d %H:%M:%S}, {values}"


def _arithmetic_and_verdict(row: Mapping[str, Any]) -> Iterator[str]:
    yield f"Rule: {row['method']}, from source {row['source']}. Flags: {row['flags'] or 'none'}."
    if (rated_kw := row["rated_kw"]) is not None:
        yield f"Rating: {rated_kw:g} kW ({row['rating_source']})."
        minutes = row["runtime_minutes"]
        factor = row["kwh"] * 60 / minutes / rated_kw if minutes else 1
        has_curve = "temperature_curve" in (row["flags"] or "")
        cause = f"the curve at {row['outdoor_temp_f']} F" if has_curve else "heating loads"
        scaling = f" x {factor:.4f} ({cause})" if abs(factor - 1) > ROUNDING_ERROR else ""
        yield f"Energy: {minutes:g} minutes / 60 x {rated_kw:g} kW{scaling} = {row['kwh']:g} kWh."
    band = f", between {row['kw_low']:g} and {row['kw_high']:g}" if row["kw_low"] is not None else ""
    yield f"Power: {row['kwh']:g} kWh / (0.25 h x {row['coverage']:g} observed) = {row['kw']:g} kW{band}."
    if "held_by" in row:
        yield f"Verdict: held by {row['held_by']}. The report has the finding."
    else:
        yield "Verdict: no check holds it."


def _why_absent(program: Program, device: str, start: int, has_records: bool) -> list[str]:
    if has_records:
        cause = (
            "Its records leave this time unobserved: they are blank, offline or too old, or the day is not "
            "computed yet."
        )
    else:
        cause = (
            "No record of this device covers this time. Check the id, and see export --rejected for unreadable rows."
        )
    day = day_of(start, program.timezone)
    exclusions = [rule for rule in program.exclusions if rule.device_id in (None, device) and rule.applies_on(day)]
    return [cause, *(f"An exclusion may apply: {exclusion.reason}" for exclusion in exclusions)]

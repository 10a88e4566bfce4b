"""The way from one interval back to its records."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.records.from_sheet import parse_sheet
from quarterhour.connectors.reference.tables import read_reference
from quarterhour.connectors.registry import connector_for
from quarterhour.conversion.feed import Feed
from quarterhour.pipelines.in_memory import unstored_inputs
from quarterhour.pipelines.staging.file_entries import Readers
from quarterhour.pipelines.staging.inputs import restored
from quarterhour.schemas.clock import QUARTER, day_of, day_window, to_datetime, to_day_number
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.records import KEYS
from quarterhour.schemas.selection import Selection
from quarterhour.schemas.vocabulary import Action, Mode, Switch
from quarterhour.store.dataset import read_day
from quarterhour.store.layout import Store
from quarterhour.store.state.manifest import FileEntry, Manifest
from quarterhour.store.state.staged import IdRange, Staged, file_ranks, load_records

MOST_ROWS_READ = 2_000_000  # line numbers are not stored, and a longer file is not read again for them
_WORDS: dict[str, Any] = {"mode": Mode, "power": Switch, "online": Switch, "action": Action}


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
        records = _records(program, store, device, start)
    except FileNotFoundError:  # a backfill has just replaced what was staged
        records = _records(program, store, device, start)
    status = "absent" if not row else "held" if "held_by" in row else "passed"
    lines = [f"Device {device}, 15 minutes from {to_datetime(start, zone).isoformat(' ', 'minutes')}: {status}."]
    lines += _arithmetic(row) if row else _why_absent(program, device, start, records)
    for one in records:
        place = f"{one['file']}, line {one['line']}" if one["line"] else one["file"]
        values = ", ".join(f"{name} {value}" for name, value in one["values"].items())
        lines.append(f"Record ({one['outcome']}): {place}: {one['start']:%Y-%m-%d %H:%M:%S}, {values}")
    if row and not records:
        lines.append("Its records are MQTT messages that the next backfill takes in, or it is an implied zero.")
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


def _records(program: Program, store: Store, device: str, start: int) -> list[dict[str, Any]]:
    """Those that overlap the interval. Of readings and states, also the last before it; of readings, the next."""
    manifest, day, ids = Manifest.load(store), day_of(start, program.timezone), IdRange(device, device + "\0")
    ranks, files = file_ranks(manifest.files, manifest.next_file_id), {file.id: file for file in manifest.files}
    window, number, found = day_window(day, program.timezone), to_day_number(day), []
    for source in program.sources:
        staged = Staged(store.staged, Feed.of(source), manifest.segments, ranks)
        wanted = [*staged.batches(number, window), *staged.neighbours(number, window)]
        batches = [(segment, batch.number) for segment, batch in wanted if ids.meets(batch)]
        rows = [row for table in load_records(store.staged, batches, ranks, ids) for row in table.to_pylist()]
        if staged.carries and not any(row["start"] <= start for row in rows):
            rows += [row for table in staged.carried(number, window) if table for row in ids.select(table).to_pylist()]
        instants = [row["start"] for row in rows if not row["duration"]]
        first = max((time for time in instants if time <= start), default=start)
        readings = [row["start"] for row in rows if row.get("cumulative_kwh") is not None]
        last = min((time for time in readings if time >= start + QUARTER), default=start + QUARTER - 1)
        rows = [row for row in rows if row["start"] <= last and row["start"] + max(row["duration"], 1) > first]
        rows.sort(key=lambda row: (row["start"], ranks[row["file"]]))
        lines = {file: _lines(program, files[file], device) for file in {row["file"] for row in rows}}
        for position, row in enumerate(rows):
            later = [_values(other) for other in rows[position + 1 :] if other["start"] == row["start"]]
            changed = any(other.get(name, value) != value for other in later for name, value in _values(row).items())
            found.append(
                {
                    "file": files[row["file"]].label,
                    "line": next(lines[row["file"]].get(row["start"], iter(())), None),
                    "start": to_datetime(row["start"], program.timezone),
                    "values": _values(row),
                    "outcome": "replaced" if changed else "repeated" if _values(row) in later else "used",
                }
            )
    return found


def _values(row: dict[str, Any]) -> dict[str, Any]:
    numbers = {
        name: value
        for name, value in row.items()
        if name not in KEYS.names and isinstance(value, float) and math.isfinite(value)
    }
    return {
        name: _WORDS[name](int(value)).name.lower() if name in _WORDS else float(f"{value:.7g}")
        for name, value in numbers.items()
    }


def _lines(program: Program, entry: FileEntry, device: str) -> dict[int, Iterator[int]]:
    """By time, the lines of a device's records in a file as it now is."""
    if entry.is_journal or entry.read > MOST_ROWS_READ:
        return {}
    inputs = [item for item in unstored_inputs(program) if item.key == entry.key and item.signature == entry.signature]
    settings, lines = (
        Readers(program, read_reference(program, lambda _: None), 1 << 50).settings(entry.source, entry.label),
        dict[int, list[int]](),
    )
    with suppress(UnreadableFile), restored(inputs[:1], program) as readable:
        for sheet in (sheet for item in readable for sheet in connector_for(item.source).read(item.file)):
            if (parsed := parse_sheet(sheet, settings)).records.num_rows:
                numbered = parsed.records.select(["device_id", "start"]).append_column("line", pa.array(parsed.lines))
                for row in numbered.filter(pc.equal(numbered["device_id"], device)).to_pylist():
                    lines.setdefault(row["start"], []).append(row["line"])
    return {time: iter(numbers) for time, numbers in lines.items()}

"""Find the interval tables in a download, and what each of their columns is. Times are told by their cells."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from quarterhour.connectors.formats.meters.download import vocabulary as words
from quarterhour.connectors.formats.meters.download.vocabulary import Flow, flow_in, id_rank, plain, says, unit_in
from quarterhour.connectors.tables.binary import MAX_COLUMNS
from quarterhour.connectors.tables.dialect import DELIMITERS, MAX_PREAMBLE_LINES, split_line
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import fold_name

CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?:\s*[AaPp]\.?[Mm]\.?)?"
DATE = (
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[- ][A-Za-z]{3,9}[- ,]+\d{2,4}|[A-Za-z]{3,9}\.? \d{1,2},? \d{4}|"
    r"^20\d\d[01]\d[0-3]\d$"
)
RANGE = re.compile(
    rf"(.*?{CLOCK}(?:Z|[-+]\d\d:?\d\d(?=\s))?)\s*(?:to|through|[-\u2013\u2014/])\s*((?:.*\s)?\S*?{CLOCK}(?:Z|[-+]\d\d:?\d\d)?)"
)
_CLOCK_HEADER = re.compile(rf"(?:[A-Za-z_ ]{{0,20}})({CLOCK})(?:\s*(?:-|to)\s*{CLOCK})?[A-Za-z_ ()]{{0,20}}")
_NUMBERED_HEADER = re.compile(r"(?:(?:he|h|hr|hour|hour ending|int|interval|period|p|kwh|value) ?)?(\d{1,3})(?: kwh)?")
_NUMBER = r"(?i)^[-+\u2212]?[\d.,' ]*\d[\d.,]*(e[-+]?\d+)?\s*(k?wh?)?$"
LOOKED_AT = 200  # rows


class Line(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Table:
    headers: list[str]
    facts: list[list[str]]  # the lines above it, since the table before
    rows: list[Line] = field(default_factory=list)

    def cells(self, column: int, most: int | None = None) -> list[str]:
        return [row.cells[column] if column < len(row.cells) else "" for row in self.rows[:most]]


@dataclass
class Columns:
    """Positions in a table. A time is a `date` and a `clock`, or either alone if it has both."""

    values: list[int] = field(default_factory=list)
    slots: dict[int, str] = field(default_factory=dict)  # for a row a day: each column's time of day
    slots_end: bool = False
    device: int | None = None
    date: dict[bool, int] = field(default_factory=dict)  # by whether it is the end's
    clock: dict[bool, int] = field(default_factory=dict)
    hour: int | None = None
    flow: int | None = None
    units: list[int] = field(default_factory=list)
    lengths: list[int] = field(default_factory=list)
    quality: list[int] = field(default_factory=list)


def find_tables(lines: Iterable[str], mapped: Mapping[str, str]) -> tuple[list[Table], int]:
    """The tables, and how many lines are in none. A row has a date; a header has none, and names a time and a usage."""
    tables, facts, delimiter, others = list[Table](), list[list[str]](), "", 0
    for number, line in enumerate(lines, start=1):
        line = line.replace("\u00a0", " ").replace("\u202f", " ")
        if line.count(delimiter or ",") > MAX_COLUMNS:
            raise UnreadableFile(
                f"a line is over the limit of {MAX_COLUMNS:,} columns", "Ask for one row an interval.", line=number
            )
        cells = _cells(line, delimiter or max(DELIMITERS, key=line.count))
        is_row = tables and len(cells) > 1 and not says(r"^(grand )?totals?\b|^sum\b", cells[0])
        if is_row and (
            any(_is_dated(cell) for cell in cells[:12])
            and (not facts or len(cells) >= len(tables[-1].headers) - 1 > 1 or _is_dated(cells[0]))
        ):
            tables[-1].rows.append(Line(number, cells))
            continue
        if header := next((d for d in DELIMITERS if d in line and _is_header(_cells(line, d), mapped)), None):
            tables.append(Table(_cells(line, delimiter := header), facts))
            facts, others = [], others + 1
        elif (
            is_row
            and not facts
            and len(cells) >= len(tables[-1].headers) - 1
            and any(re.search(r"\d", cell) for cell in cells[1:])
        ):
            tables[-1].rows.append(Line(number, cells))  # a row whose time is damaged, to be rejected as such
        else:
            others += 1
            if any(cells) and len(facts) < MAX_PREAMBLE_LINES:
                facts.append([cell for cell in (cells if any(cells[1:]) else _cells(cells[0], ":")) if cell] or [""])
    return [table for table in tables if table.rows], others


def columns_of(table: Table, mapped: Mapping[str, str]) -> Columns:
    columns, ids = Columns(), list[tuple[int, int]]()
    columns.slots, columns.slots_end = _slots(table.headers)
    ours = {fold_name(theirs): name for name, theirs in mapped.items()}
    names_values = any(words.MAPPED_ROLES.get(name) for name in mapped)
    for position, header in enumerate(table.headers):
        filled, role = (
            [cell for cell in table.cells(position, LOOKED_AT) if cell.strip("-")],
            ours.get(fold_name(header)),
        )
        is_end = says(words.ENDS, header) and not says(words.STARTS, header)

        def mostly(pattern: str, filled: list[str] = filled) -> bool:
            return 2 * sum(re.search(pattern, cell) is not None for cell in filled) > len(filled)

        if position in columns.slots or says(words.NOT_ITS_TIME, header):
            continue
        if (rank := -1 if role == "device_id" else id_rank(header)) is not None:
            ids += [(rank, position)] if filled else []
        elif role and words.MAPPED_ROLES[role]:
            columns.values.append(position)
        elif says(words.LENGTH_COLUMN, header) and not mostly(rf"{DATE}|-|to"):
            columns.lengths.append(position)
        elif mostly(DATE) or (says("date|time", header) and mostly(r"^(\d{10}|\d{13}|[34]\d{4}(\.\d+)?)$")):
            columns.date[is_end] = position if role else columns.date.get(is_end, position)
        elif mostly(CLOCK):
            columns.clock[is_end] = position if role else columns.clock.get(is_end, position)
        elif says(words.HOUR_NUMBER, header):
            columns.hour = position
        elif (
            mostly(_NUMBER)
            or not filled
            or (says(words.USAGE, header) and any(re.search(_NUMBER, cell) for cell in filled))
        ):
            if says(words.USAGE, header) and not says(words.NOT_USAGE, header) and not names_values:
                columns.values.append(position)
            elif says(words.QUALITY_COLUMN, header):
                columns.quality.append(position)
        else:
            kinds = set(table.cells(position)) - {"", "-"}
            if says(words.UNIT_COLUMN, header) or all(unit_in(kind) for kind in kinds):
                columns.units.append(position)
            if len(kinds) < 20 and columns.flow is None and any(flow_in(kind) is not Flow.UNSTATED for kind in kinds):
                columns.flow = position
            elif says(words.QUALITY_COLUMN, header):
                columns.quality.append(position)
    columns.device = min(ids)[1] if ids else None
    return columns


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip().removeprefix('="').strip("\"'").strip() for cell in split_line(line.strip(" \r\n"), delimiter)]


def _is_dated(cell: str) -> bool:
    return re.match(rf"(?:[A-Za-z]{{3,9}},? )?(?:{DATE})|\d{{10}}(\d{{3}})?$", cell) is not None


def _is_header(cells: Sequence[str], mapped: Mapping[str, str]) -> bool:
    named = {fold_name(theirs) for theirs in mapped.values()}
    times = [
        cell
        for cell in cells
        if says(r"date|time|period|\b(start|end|from|day|datum|interval|hour)\b", cell) or fold_name(cell) in named
    ]
    usages = [
        cell
        for cell in cells
        if (says(words.USAGE, cell) and not says(words.NOT_USAGE, cell)) or fold_name(cell) in named
    ]
    is_pair = any(time is not usage for time in times for usage in usages) or bool(times and _slots(cells)[0])
    return is_pair and not any(map(_is_dated, cells))


def _slots(headers: Sequence[str]) -> tuple[dict[int, str], bool]:
    """The columns that are a day's intervals, with their times; and whether those end the intervals."""
    clocks = {n: found[1] for n, header in enumerate(headers) if (found := _CLOCK_HEADER.fullmatch(header))}
    if len(clocks) >= 23:
        times = [minutes_of_day(clock) for clock in clocks.values()]
        if times[0] > 0 and times[-1] in (0, 1440):
            return clocks | {max(clocks): "24:00"}, True
        return clocks, False
    numbers = {
        n: int(found[1]) for n, header in enumerate(headers) if (found := _NUMBERED_HEADER.fullmatch(plain(header)))
    }
    ordinals = list(numbers.values())
    if len(numbers) in (24, 48, 96, 144, 288) and ordinals == list(range(ordinals[0], ordinals[0] + len(ordinals))):
        step = 1440 // len(numbers)
        return {n: f"{place * step // 60}:{place * step % 60:02}" for place, n in enumerate(numbers)}, False
    return {}, False


@lru_cache(maxsize=4096)
def minutes_of_day(text: str) -> float:
    """Of the first time in some text; NaN without one."""
    if not (found := re.search(r"(\d{1,2}):(\d\d)(?::(\d\d))?(?:\.\d+)?\s*([ap](?=\.?m))?", text.lower())):
        return math.nan
    hour = int(found[1]) % 12 + 12 * (found[4] == "p") if found[4] else int(found[1])
    return 60 * hour + int(found[2]) + int(found[3] or 0) / 60

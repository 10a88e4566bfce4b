"""Collect what is wrong with the rows of a sheet while its columns are parsed, and then reject those rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quarterhour.connectors.records.fields.cells import blank_rows
from quarterhour.connectors.tables.sheet import MAX_RAW_CHARACTERS, WITHHELD, Rejection, Sheet
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.errors import UnreadableFile

MOST_CELL_CHARACTERS = 60  # quoted in a reason
MOST_REJECTIONS = 20_000  # a file is refused if a sheet has more than this, and they are over half of its rows

_NO_FAULT = -1


@dataclass(frozen=True)
class _Fault:
    is_faulty: Array  # for each row
    column: str
    problem: str


class RowFaults:
    """The faults found so far in the rows of `sheet`. A row is rejected for the first fault that was added for it."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._faults: list[_Fault] = []

    def add(self, is_faulty: Array | None, column: str, problem: str) -> None:
        """Note a fault in one column of the rows that are True in `is_faulty`. None means that no row has it.

        `problem` follows the column's name and the cell, as in "is not a number". WORD in it stands for the cell.
        """
        if is_faulty is not None and is_faulty.any():
            self._faults.append(_Fault(is_faulty, column, problem))

    def reject(self, is_excluded: Array, can_refuse_file: bool) -> tuple[Array, list[Rejection]]:
        """Which rows are rejected, and the rejection of each. An excluded row or an empty row is never rejected.

        With `can_refuse_file`, a large sheet in which most rows are faulty raises `UnreadableFile` instead.
        """
        row_count = len(self._sheet)
        if not self._faults:
            return np.zeros(row_count, bool), []
        first_fault = np.full(row_count, _NO_FAULT)
        for number, fault in reversed(list(enumerate(self._faults))):
            first_fault[fault.is_faulty] = number
        first_fault[self._empty_rows() | is_excluded] = _NO_FAULT
        is_rejected = first_fault != _NO_FAULT
        rows = np.flatnonzero(is_rejected).tolist()
        rejections = (self._describe(row, self._faults[first_fault[row]]) for row in rows)
        if can_refuse_file and len(rows) > max(MOST_REJECTIONS, row_count // 2):
            raise UnreadableFile(f"most rows cannot be read. In the first, {next(rejections).reason}")
        return is_rejected, list(rejections)

    def _describe(self, row: int, fault: _Fault) -> Rejection:
        line, cell = int(self._sheet.lines[row]), self._cell(fault.column, row)
        raw = self._sheet.raw(line)
        if not cell:
            reason = f"{fault.column} is missing"
        elif WITHHELD in raw and cell not in raw:  # in a misaligned row, the cell can be from a personal column
            reason = f"{fault.column} {fault.problem}"
        else:
            shown = cell[:MOST_CELL_CHARACTERS]
            reason = f"{fault.column} {shown!r} {fault.problem.replace('WORD', shown)}"
        return Rejection(line, reason, raw[:MAX_RAW_CHARACTERS], device_id=self._cell("device_id", row))

    def _cell(self, name: str, row: int) -> str:
        column = self._sheet.columns.get(name)
        return "" if column is None else (column[row].as_py() or "").strip()

    def _empty_rows(self) -> Array:
        """True for each row that is only delimiters. An id that the connector took from elsewhere does not count."""
        is_empty = np.ones(len(self._sheet), bool)
        for name, column in self._sheet.columns.items():
            if name != "device_id":
                is_empty &= blank_rows(column)
        candidates = np.flatnonzero(is_empty)
        texts = map(self._sheet.raw, self._sheet.lines[candidates].tolist())
        is_empty[candidates] = [not text.strip(',;\t|" ') for text in texts]
        return is_empty

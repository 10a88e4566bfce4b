"""Have Great Expectations judge tables of measures, and keep its results for the run's record."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from quarterhour.expectations import gx
from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable
from quarterhour.expectations.checks.registry import bounds_on
from quarterhour.expectations.measures import ROW_KEYS
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.gate import Suite, Thresholds
from quarterhour.schemas.program.model import Program

MOST_ROWS_RECORDED = 200  # of those that fail one expectation. The findings list every device
ROWS_BETWEEN_COLLECTIONS = 500_000  # judged between two runs of the garbage collector, each of which takes a moment


class Failure(NamedTuple):
    check: Check
    bound: Bound
    rows: Array  # the positions of the rows that are outside the bound


@dataclass
class Validator:
    results: list[dict[str, Any]] = field(default_factory=list)  # one for each time that a suite was run
    # Is given every table that is judged, with the built-in table or the user's suite that it belongs to.
    on_table: Callable[[ProfileTable | Suite, pd.DataFrame], None] = lambda *_: None
    _rows_since_collection: int = 0

    def failures(self, tables: Mapping[ProfileTable, pd.DataFrame], thresholds: Thresholds) -> Iterator[Failure]:
        """The built-in expectations that fail. Each table is a `measure_table`."""
        for name, table in tables.items():
            self.on_table(name, table)
            # An expectation costs 10 ms even on one row, and a blank measure always passes.
            wanted = [(check, bound) for check, bound in bounds_on(name) if _has_values(table, bound)]
            for (check, bound), rows in zip(wanted, self._failing_rows(name, table, wanted, thresholds), strict=True):
                if len(rows):
                    yield Failure(check, bound, rows)

    def failing_rows_of_suite(self, suite: Suite, program: Program, table: pd.DataFrame) -> dict[str, list[int]]:
        """The rows that fail each expectation of a user's suite. One about the table as a whole fails every row."""
        self.on_table(suite, table)
        failures: dict[str, list[int]] = {}
        for outcome in self._validate(gx.read_suite(suite, program), table, list(table)):
            configuration = outcome.expectation_config
            label = " on ".join(filter(None, (configuration.type, configuration.kwargs.get("column"))))
            if not outcome.success and not outcome.result:
                fix = f"The columns of {suite.table} are: {', '.join(table.columns)}."
                raise QuarterhourError(f"{label} cannot be evaluated", fix, suite.file)
            if not outcome.success:
                rows = outcome.result.get("unexpected_index_list") or range(len(table))
                failures[label] = [*failures.get(label, []), *rows]
        return failures

    def _failing_rows(
        self, name: ProfileTable, table: pd.DataFrame, bounds: list[tuple[Check, Bound]], thresholds: Thresholds
    ) -> list[Array]:
        if not bounds:
            return []
        columns = list(dict.fromkeys(["device_type", *(bound.measure for _, bound in bounds)]))
        outcomes = self._validate(gx.built_in_suite(name, bounds, thresholds), table, columns)
        rows = {outcome.expectation_config.description: outcome.result["unexpected_index_list"] for outcome in outcomes}
        return [np.array(rows[bound.description], np.int64) for _, bound in bounds]

    def _validate(self, suite: Any, table: pd.DataFrame, columns: list[str]) -> list[Any]:
        """GX is given only `columns`, since it copies its table for each expectation."""
        result = gx.validate(suite, table[columns])
        outcomes = [_for_the_record(outcome, table) for outcome in result.results]
        self.results.append({"suite_name": suite.name, "success": bool(result.success), "results": outcomes})
        self._free_judged_tables(len(table))
        return list(result.results)

    def _free_judged_tables(self, rows: int) -> None:
        """GX's objects refer to each other and to their table, so only the garbage collector can free that table."""
        self._rows_since_collection += rows
        if self._rows_since_collection >= ROWS_BETWEEN_COLLECTIONS:
            gc.collect()
            self._rows_since_collection = 0


@dataclass
class RepeatingValidator(Validator):
    """For the stream, which judges one day again and again. A measure that has not changed is not judged again."""

    _latest: dict[Bound, tuple[pd.DataFrame, Array]] = field(default_factory=dict)

    def _failing_rows(
        self, name: ProfileTable, table: pd.DataFrame, bounds: list[tuple[Check, Bound]], thresholds: Thresholds
    ) -> list[Array]:
        columns = {bound: table[[bound.measure, "device_type"]] for _, bound in bounds}
        changed = [
            (check, bound)
            for check, bound in bounds
            if bound not in self._latest or not self._latest[bound][0].equals(columns[bound])
        ]
        for (_, bound), rows in zip(changed, super()._failing_rows(name, table, changed, thresholds), strict=True):
            self._latest[bound] = columns[bound], rows
        self.results.clear()  # only a backfill records them
        return [self._latest[bound][1] for _, bound in bounds]


def _has_values(table: pd.DataFrame, bound: Bound) -> bool:
    if bound.measure not in table or table[bound.measure].isna().all():
        return False
    return bound.device_type is None or bool((table.device_type == bound.device_type).any())


def _for_the_record(outcome: Any, table: pd.DataFrame) -> dict[str, Any]:
    """One expectation's result, with its failing rows named by day, manufacturer and device."""
    result = {key: value for key, value in outcome.result.items() if not isinstance(value, list | dict)}
    if rows := outcome.result.get("unexpected_index_list"):
        names = (*ROW_KEYS, outcome.expectation_config.kwargs.get("column"))
        failing = table[[name for name in dict.fromkeys(names) if name in table]].iloc[rows[:MOST_ROWS_RECORDED]]
        named = failing.astype(object).where(failing.notna(), None).assign(day=failing.day.astype(str))
        result["partial_unexpected_index_list"] = named.to_dict("records")
    configuration = outcome.expectation_config.to_json_dict()
    return {"success": bool(outcome.success), "expectation_config": configuration, "result": result}

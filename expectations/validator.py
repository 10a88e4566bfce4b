"""Have Great Expectations (GX) judge tables of measures, and keep its results for the run's record."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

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

if TYPE_CHECKING:
    from great_expectations import ExpectationSuite
    from great_expectations.core import ExpectationValidationResult

MOST_ROWS_RECORDED = 200  # of the rows that fail one expectation. The findings list every device
ROWS_BETWEEN_COLLECTIONS = 500_000  # judged between two runs of the garbage collector, each of which takes a moment


@dataclass(frozen=True)
class Failure:
    """A built-in expectation that some rows of its table fail."""

    check: Check
    bound: Bound
    rows: Array  # the positions of the rows that are outside the bound


@dataclass
class Validator:
    """Runs the built-in expectations and the users' suites.

    Attributes:
        results: GX's result for each run of a suite, as JSON values. A backfill saves them as `gx-results.json`.
        on_table: is called with each table before it is judged, after the table's name or the user's suite that
            judges it. `quarterhour suites` uses this to save the tables.
    """

    results: list[dict[str, Any]] = field(default_factory=list)
    on_table: Callable[[ProfileTable | Suite, pd.DataFrame], None] = lambda *_: None
    _rows_since_collection: int = 0

    def failures(self, tables: Mapping[ProfileTable, pd.DataFrame], thresholds: Thresholds) -> Iterator[Failure]:
        """Run the built-in expectations on tables from `measure_table`, and give each expectation that fails."""
        for name, table in tables.items():
            self.on_table(name, table)
            # An expectation costs 10 ms even on one row, so the ones that have nothing to judge are skipped.
            bounds = [(check, bound) for check, bound in bounds_on(name) if _has_values_to_judge(table, bound)]
            rows_by_bound = self._find_failing_rows(name, table, bounds, thresholds)
            for (check, bound), rows in zip(bounds, rows_by_bound, strict=True):
                if len(rows):
                    yield Failure(check, bound, rows)

    def failing_rows_of_suite(self, suite: Suite, program: Program, table: pd.DataFrame) -> dict[str, list[int]]:
        """Run a user's suite, and give the positions of the rows that fail each expectation.

        The keys are labels such as "expect_column_values_to_be_between on max_kw". If an expectation about a whole
        column or table fails, every row fails. Raises `QuarterhourError` if GX cannot evaluate an expectation.
        """
        self.on_table(suite, table)
        rows_by_label: dict[str, list[int]] = {}
        for outcome in self._validate(gx.read_suite(suite, program), table, list(table.columns)):
            if outcome.success:
                continue
            expectation = outcome.expectation_config
            column = expectation.kwargs.get("column")
            label = f"{expectation.type} on {column}" if column else expectation.type
            if not outcome.result:  # GX caught an exception, as it does for a column that does not exist
                fix = f"The columns of {suite.table} are: {', '.join(table.columns)}."
                raise QuarterhourError(f"{label} cannot be evaluated", fix, suite.file)
            rows = outcome.result.get("unexpected_index_list") or range(len(table))
            rows_by_label.setdefault(label, []).extend(rows)
        return rows_by_label

    def _find_failing_rows(
        self, name: ProfileTable, table: pd.DataFrame, bounds: Sequence[tuple[Check, Bound]], thresholds: Thresholds
    ) -> list[Array]:
        """For each of the bounds, the positions of the rows that are outside it."""
        if not bounds:
            return []
        columns = list(dict.fromkeys(["device_type", *(bound.measure for _, bound in bounds)]))
        outcomes = self._validate(gx.built_in_suite(name, bounds, thresholds), table, columns)
        # GX may reorder the expectations, so each is found again by its description, which is unique.
        rows_by_description = {
            outcome.expectation_config.description: outcome.result["unexpected_index_list"] for outcome in outcomes
        }
        return [np.array(rows_by_description[bound.description], np.int64) for _, bound in bounds]

    def _validate(
        self, suite: ExpectationSuite, table: pd.DataFrame, columns: list[str]
    ) -> list[ExpectationValidationResult]:
        """Run a suite and record its result. GX gets only `columns`, since it copies its table for each expectation."""
        result = gx.validate(suite, table[columns])
        recorded_outcomes = [_outcome_as_json(outcome, table) for outcome in result.results]
        self.results.append({"suite_name": suite.name, "success": bool(result.success), "results": recorded_outcomes})
        self._free_judged_tables(len(table))
        return list(result.results)

    def _free_judged_tables(self, rows_judged: int) -> None:
        """GX's objects refer to each other and to their table, so only the garbage collector can free that table."""
        self._rows_since_collection += rows_judged
        if self._rows_since_collection >= ROWS_BETWEEN_COLLECTIONS:
            gc.collect()
            self._rows_since_collection = 0


@dataclass(frozen=True)
class _EarlierResult:
    columns: pd.DataFrame  # all that a bound's result depends on: its measure, and the device types
    failing_rows: Array


@dataclass
class RepeatingValidator(Validator):
    """A validator for the stream, which judges the same day again and again.

    A measure that has not changed since the last time is not judged again, and no results are kept for the record.
    """

    _earlier_results: dict[Bound, _EarlierResult] = field(default_factory=dict)

    def _find_failing_rows(
        self, name: ProfileTable, table: pd.DataFrame, bounds: Sequence[tuple[Check, Bound]], thresholds: Thresholds
    ) -> list[Array]:
        columns = {bound: table[[bound.measure, "device_type"]] for _, bound in bounds}
        changed_bounds = [(check, bound) for check, bound in bounds if self._has_changed(bound, columns[bound])]
        new_rows = super()._find_failing_rows(name, table, changed_bounds, thresholds)
        for (_, bound), rows in zip(changed_bounds, new_rows, strict=True):
            self._earlier_results[bound] = _EarlierResult(columns[bound], rows)
        self.results.clear()
        return [self._earlier_results[bound].failing_rows for _, bound in bounds]

    def _has_changed(self, bound: Bound, columns: pd.DataFrame) -> bool:
        earlier = self._earlier_results.get(bound)
        return earlier is None or not earlier.columns.equals(columns)


def _has_values_to_judge(table: pd.DataFrame, bound: Bound) -> bool:
    """False if no row can fail the bound: its measure is blank throughout, or no row has its device type."""
    if bound.measure not in table or table[bound.measure].isna().all():
        return False
    return bound.device_type is None or bool((table.device_type == bound.device_type).any())


def _outcome_as_json(outcome: ExpectationValidationResult, table: pd.DataFrame) -> dict[str, Any]:
    """One expectation's result, with its failing rows named by day, manufacturer and device instead of by position."""
    expectation = outcome.expectation_config
    result = {key: value for key, value in outcome.result.items() if not isinstance(value, list | dict)}
    if positions := outcome.result.get("unexpected_index_list"):
        columns = [name for name in dict.fromkeys((*ROW_KEYS, expectation.kwargs.get("column"))) if name in table]
        rows = table[columns].iloc[positions[:MOST_ROWS_RECORDED]]
        rows_as_json = rows.astype(object).where(rows.notna(), None).assign(day=rows.day.astype(str))
        result["partial_unexpected_index_list"] = rows_as_json.to_dict("records")
    return {"success": bool(outcome.success), "expectation_config": expectation.to_json_dict(), "result": result}

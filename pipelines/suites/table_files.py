"""Save the tables that the gate judges as CSV files, and pair each with its suite."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path

import pandas as pd
import pyarrow as pa

from quarterhour.expectations import gx
from quarterhour.expectations.checks.declaration import ProfileTable
from quarterhour.expectations.checks.registry import bounds_on
from quarterhour.expectations.gx_project import SuiteWithTables
from quarterhour.expectations.measures import ROW_KEYS, with_every_measure
from quarterhour.reports.table_writers import write_csv
from quarterhour.schemas.program.gate import Suite
from quarterhour.schemas.program.model import Program


class TableFiles:
    """A built-in suite gets one file. A user's suite gets one for each day, since it judges one day at a time."""

    def __init__(self, folder: Path, program: Program) -> None:
        self._folder, self._program = folder, program
        self._files: dict[str, list[str]] = defaultdict(list)  # by the name of a user's suite
        self._text_columns: dict[str, set[str]] = defaultdict(set)  # by the name of a user's suite
        folder.mkdir()
        for name in ProfileTable:  # so that a table without rows still has a file, with a header
            self.add(name, pd.DataFrame(columns=list(ROW_KEYS)))

    def add(self, judged_by: ProfileTable | Suite, table: pd.DataFrame) -> None:
        """Save a table that is about to be judged. This is meant to be a validator's `on_table`."""
        if isinstance(judged_by, ProfileTable):
            columns = dict.fromkeys([*ROW_KEYS, *(bound.measure for _, bound in bounds_on(judged_by))])
            self._append(f"{judged_by}.csv", with_every_measure(judged_by, table)[list(columns)])
            return
        file = f"{judged_by.name}.{pd.Timestamp(table.day.iloc[0]):%Y-%m-%d}.csv"
        self._append(file, table)
        self._files[judged_by.name].append(file)
        self._text_columns[judged_by.name].update(table.select_dtypes(exclude=["number", "bool", "datetime"]).columns)

    def suites(self) -> list[SuiteWithTables]:
        """Every built-in suite and every user's suite, each with the files that have been saved for it."""
        thresholds = self._program.thresholds
        built_in = [
            SuiteWithTables(gx.built_in_suite(name, bounds_on(name), thresholds), [f"{name}.csv"], ROW_KEYS)
            for name in ProfileTable
        ]
        users_own = [
            SuiteWithTables(
                gx.read_suite(suite, self._program),
                files=self._files[suite.name],
                text_columns=sorted(self._text_columns[suite.name]),
                timestamp_columns=["day"],  # as in the backfill, so that an expectation on `day` has the same result
            )
            for suite in self._program.suites
        ]
        return built_in + users_own

    def _append(self, file: str, table: pd.DataFrame) -> None:
        """Add rows to a file. It gets all of the `ROW_KEYS`, since GX names each failing row by some of them."""
        blank_keys = {key: None for key in ROW_KEYS if key not in table}
        table = table.assign(**blank_keys, day=pd.to_datetime(table.day).dt.strftime("%Y-%m-%d"))
        rows, path = pa.Table.from_pandas(table, preserve_index=False), self._folder / file
        is_new = not path.exists()
        with path.open("ab") as out:
            write_csv([rows], rows.schema, out, has_header=is_new)

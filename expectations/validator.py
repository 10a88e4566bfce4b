"""Run Great Expectations suites on a table. This is the only module that imports it, which takes seconds."""

from __future__ import annotations

import importlib
import json
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from types import ModuleType
from typing import Any

from quarterhour.expectations.checks.declaration import Check
from quarterhour.schemas.arrays import Frame
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.gate import Suite
from quarterhour.schemas.program.model import Program

_EVERY_FAILING_ROW = {"result_format": "COMPLETE", "partial_unexpected_count": 0}


@cache
def load() -> Any:
    """Import GX and make its context. Call it early, from a thread, to overlap that with other work."""
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    logging.getLogger("great_expectations").setLevel(logging.CRITICAL)
    with _put_off("scipy.stats"), _put_off("altair"):  # half of GX's import, for three expectations
        import great_expectations as gx
    from great_expectations.data_context.types.base import DataContextConfig, InMemoryStoreBackendDefaults

    in_memory = InMemoryStoreBackendDefaults(init_temp_docs_sites=False)
    settings = DataContextConfig(store_backend_defaults=in_memory, progress_bars={"globally": False})
    context = gx.get_context(settings, mode="ephemeral")
    asset = context.data_sources.add_pandas("quarterhour").add_dataframe_asset("profile")
    return asset.add_batch_definition_whole_dataframe("whole")


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name != "__path__":
            raise AttributeError(name)
        self.withdraw()  # another thread may need the module before the block has ended
        return getattr(importlib.import_module(self.__name__), name)

    def withdraw(self) -> None:
        if sys.modules.get(self.__name__) is self:
            sys.modules.pop(self.__name__, None)


@contextmanager
def _put_off(name: str) -> Iterator[None]:
    """What imports a module in this block gets a stand-in, which imports it on first use."""
    sys.modules.setdefault(name, stand_in := _StandIn(name))
    try:
        yield
    finally:
        stand_in.withdraw()


@dataclass
class Validator:
    """Returns the rows that fail, and keeps GX's own results for the run's record."""

    results: list[dict[str, Any]] = field(default_factory=list)
    _latest: dict[str, tuple[Frame, list[list[int]]]] = field(default_factory=dict)  # a stream's measures seldom move

    def failing_rows(self, name: str, measures: Frame, checks: Sequence[Check]) -> list[list[int]]:
        """For each check, the positions of the rows whose measure is outside its range."""
        if measures.empty:
            return [[] for _ in checks]
        if name in self._latest and self._latest[name][0].equals(measures):
            return self._latest[name][1]
        load()
        import great_expectations as gx

        expectations = [
            gx.expectations.ExpectColumnValuesToBeBetween(
                column=check.column, min_value=check.least, max_value=check.most
            )
            for check in checks
        ]
        outcomes = self._validate(gx.ExpectationSuite(name, expectations=expectations), measures)
        rows = {
            outcome.expectation_config.kwargs["column"]: outcome.result["unexpected_index_list"] for outcome in outcomes
        }
        self._latest[name] = measures, [rows[check.column] for check in checks]
        return self._latest[name][1]

    def failing_rows_of_suite(self, suite: Suite, program: Program, table: Frame) -> dict[str, list[int]]:
        """By expectation. One that is about the table as a whole fails every row."""
        failures: dict[str, list[int]] = {}
        for outcome in self._validate(read_suite(suite, program), table):
            configuration = outcome.expectation_config
            label = " on ".join(filter(None, (configuration.type, configuration.kwargs.get("column"))))
            if not outcome.success and not outcome.result:
                fix = f"The columns of {suite.table} are: {', '.join(table.columns)}."
                raise QuarterhourError(f"{label} cannot be evaluated", fix, suite.file)
            if not outcome.success:
                failures[label] = failures.get(label, []) + (
                    outcome.result.get("unexpected_index_list") or list(range(len(table)))
                )
        return failures

    def _validate(self, suite: Any, table: Frame) -> list[Any]:
        with warnings.catch_warnings(action="ignore"):
            result = load().get_batch({"dataframe": table}).validate(suite, result_format=_EVERY_FAILING_ROW)
        summary = [
            {
                "success": bool(outcome.success),
                "expectation_config": outcome.expectation_config.to_json_dict(),
                "result": {key: value for key, value in outcome.result.items() if not isinstance(value, list | dict)},
            }
            for outcome in result.results
        ]
        self.results.append({"suite_name": suite.name, "success": bool(result.success), "results": summary})
        return list(result.results)


def read_suite(suite: Suite, program: Program) -> Any:
    load()
    import great_expectations as gx

    try:
        saved = json.loads(program.path(suite.file).read_bytes())
        expectations = [{key: one[key] for key in ("type", "kwargs")} for one in saved["expectations"]]
        return gx.ExpectationSuite(suite.name, expectations=expectations)
    except Exception as error:  # GX raises kinds of its own, and of its bundled pydantic
        cause = f"this is not a Great Expectations suite ({type(error).__name__}: {' '.join(str(error).split())[:200]})"
        raise QuarterhourError(cause, "Save one with json.dump(suite.to_json_dict(), file).", suite.file) from None

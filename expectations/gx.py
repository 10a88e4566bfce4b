"""Load Great Expectations (GX), which takes seconds, and put checks into its terms."""

from __future__ import annotations

import importlib
import json
import logging
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from types import ModuleType
from typing import Any

import pandas as pd

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.gate import Suite, Thresholds
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import Severity

_EVERY_FAILING_ROW = {"result_format": "COMPLETE", "partial_unexpected_count": 0}
_SEVERITIES = {Severity.ERROR: "critical", Severity.WARNING: "warning"}


@cache
def load() -> Any:
    """Import GX, and return its context. Call this early, from a thread, to overlap the import with other work."""
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    logging.getLogger("great_expectations").setLevel(logging.CRITICAL)
    with _put_off("scipy.stats"), _put_off("altair"):  # half of GX's import, for three expectations
        import great_expectations as gx
    from great_expectations.data_context.types.base import DataContextConfig, InMemoryStoreBackendDefaults

    in_memory = InMemoryStoreBackendDefaults(init_temp_docs_sites=False)
    settings = DataContextConfig(store_backend_defaults=in_memory, progress_bars={"globally": False})
    return gx.get_context(settings, mode="ephemeral")


@cache
def _whole_table() -> Any:
    asset = load().data_sources.add_pandas("quarterhour").add_dataframe_asset("profile")
    return asset.add_batch_definition_whole_dataframe("whole")


def validate(suite: Any, table: pd.DataFrame) -> Any:
    """GX's result for a suite, with the position of every row that fails."""
    with warnings.catch_warnings(action="ignore"):
        return _whole_table().get_batch({"dataframe": table}).validate(suite, result_format=_EVERY_FAILING_ROW)


def built_in_suite(table: ProfileTable, bounds: Iterable[tuple[Check, Bound]], thresholds: Thresholds) -> Any:
    """A GX suite with an expectation for each bound, at the program's own thresholds."""
    load()
    import great_expectations as gx
    from great_expectations.expectations.row_conditions import Column

    expectations = []
    for check, bound in bounds:
        allowed = bound.allowed(thresholds)
        expectation = gx.expectations.ExpectColumnValuesToBeBetween(
            column=bound.measure,
            min_value=allowed.least,
            max_value=allowed.most,
            strict_min=allowed.is_strict and allowed.least is not None,
            strict_max=allowed.is_strict and allowed.most is not None,
            row_condition=Column("device_type") == str(bound.device_type) if bound.device_type else None,
            severity=_SEVERITIES[check.severity],
            description=bound.description,
            meta={"check": str(check.name)},
        )
        expectations.append(expectation)
    return gx.ExpectationSuite(f"gate.{table}", expectations=expectations)


def read_suite(suite: Suite, program: Program) -> Any:
    """A user's own suite, with the name and the severity that the program file gives it."""
    load()
    import great_expectations as gx

    try:
        saved = json.loads(program.path(suite.file).read_bytes())
        expectations = [
            {
                "type": one["type"],
                "kwargs": one["kwargs"],
                "severity": _SEVERITIES[suite.severity],
                "description": one.get("description") or f"The program's own rule {suite.name} holds.",
                "meta": {"check": suite.name},
            }
            for one in saved["expectations"]
        ]
        return gx.ExpectationSuite(suite.name, expectations=expectations)
    except Exception as error:  # GX raises kinds of its own, and of its bundled pydantic
        cause = f"this is not a Great Expectations suite ({type(error).__name__}: {' '.join(str(error).split())[:200]})"
        raise QuarterhourError(cause, "Save one with json.dump(suite.to_json_dict(), file).", suite.file) from None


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

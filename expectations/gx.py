"""Load Great Expectations (GX), and put the gate's checks and the users' suites into its terms.

Importing GX takes seconds, so it is imported only inside functions.
"""

from __future__ import annotations

import json
import logging
import re
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.gate import Suite, Thresholds
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import Severity

if TYPE_CHECKING:
    from great_expectations import ExpectationSuite
    from great_expectations.core import ExpectationSuiteValidationResult
    from great_expectations.core.batch_definition import BatchDefinition
    from great_expectations.data_context import EphemeralDataContext

MOST_ERROR_CHARACTERS = 200  # of GX's own words, in the message about a suite that cannot be read

_EVERY_FAILING_ROW = {"result_format": "COMPLETE", "partial_unexpected_count": 0}
_GX_SEVERITIES = {Severity.ERROR: "critical", Severity.WARNING: "warning"}
_PLAIN_DATE = re.compile(r"\d{4}-\d\d-\d\d")
# An entry for `warnings.filters`, which ignores the warnings from GX and from the libraries that it computes with.
_IGNORE_GX_WARNINGS = ("ignore", None, Warning, re.compile(r"(great_expectations|pandas|numpy|scipy)\b"), 0)
_VALIDATION_LOCK = threading.Lock()  # GX keeps the table that it is judging in the context, which all threads share


@cache
def load() -> EphemeralDataContext:
    """Import GX, and return a context that keeps everything in memory and sends no analytics.

    Call this early, from a thread, to overlap the import with other work.
    """
    show_warning = warnings.showwarning
    import great_expectations as gx
    from great_expectations.data_context.types.base import DataContextConfig, InMemoryStoreBackendDefaults

    # Importing GX sends all of the process's warnings to a logger, where a caller who has set up no logging loses them.
    if warnings.showwarning is not show_warning:
        logging.captureWarnings(False)

    settings = DataContextConfig(
        store_backend_defaults=InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        progress_bars={"globally": False},
        analytics_enabled=False,
    )
    return gx.get_context(settings, mode="ephemeral")


@cache
def _batch_definition() -> BatchDefinition:
    """GX's way to judge a DataFrame as a whole."""
    asset = load().data_sources.add_pandas("quarterhour").add_dataframe_asset("profile")
    return asset.add_batch_definition_whole_dataframe("whole")


def validate(suite: ExpectationSuite, table: pd.DataFrame) -> ExpectationSuiteValidationResult:
    """Run a suite on a table. The result has the position of every row that fails."""
    with _VALIDATION_LOCK, ignoring_gx_warnings():
        batch = _batch_definition().get_batch({"dataframe": table})
        return batch.validate(suite, result_format=_EVERY_FAILING_ROW)


@contextmanager
def ignoring_gx_warnings() -> Iterator[None]:
    """Add one filter for the length of a block, and then take that filter out again.

    `warnings.catch_warnings` would replace the whole list of filters and put the old list back. If another thread
    entered such a block in the meantime, and left it later, the caller's warnings would stay ignored for good.
    """
    filters = cast("list[object]", warnings.filters)  # the stub calls this list a Sequence
    filters.insert(0, _IGNORE_GX_WARNINGS)
    try:
        yield
    finally:
        filters.remove(_IGNORE_GX_WARNINGS)
        latest_filters = cast("list[object]", warnings.filters)  # another thread may have put a copy in their place
        if latest_filters is not filters and _IGNORE_GX_WARNINGS in latest_filters:
            latest_filters.remove(_IGNORE_GX_WARNINGS)


def built_in_suite(
    table: ProfileTable, bounds: Iterable[tuple[Check, Bound]], thresholds: Thresholds
) -> ExpectationSuite:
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
            severity=_GX_SEVERITIES[check.severity],
            description=bound.description,
            meta={"check": str(check.name)},
        )
        expectations.append(expectation)
    return gx.ExpectationSuite(f"gate.{table}", expectations=expectations)


def read_suite(suite: Suite, program: Program) -> ExpectationSuite:
    """Read a user's own suite from its file, and give it the name and the severity that the program file states."""
    load()
    import great_expectations as gx

    try:
        saved_suite = json.loads(program.path(suite.file).read_bytes())
        expectations = [
            {
                "type": expectation["type"],
                "kwargs": _with_days_as_timestamps(expectation["kwargs"]),
                "severity": _GX_SEVERITIES[suite.severity],
                "description": expectation.get("description") or f"The program's own rule {suite.name} holds.",
                "meta": {"check": suite.name},
            }
            for expectation in saved_suite["expectations"]
        ]
        return gx.ExpectationSuite(suite.name, expectations=expectations)
    except Exception as error:  # GX raises exceptions of its own, and those of the pydantic that it bundles
        reason = " ".join(str(error).split())[:MOST_ERROR_CHARACTERS]
        cause = f"this is not a Great Expectations suite ({type(error).__name__}: {reason})"
        raise QuarterhourError(cause, "Save one with json.dump(suite.to_json_dict(), file).", suite.file) from None


def _with_days_as_timestamps(arguments: dict[str, Any]) -> dict[str, Any]:
    """Let a bound on the column `day` be written as "2021-06-02". GX cannot compare a timestamp with a plain date."""
    if arguments.get("column") != "day":
        return arguments
    return arguments | {
        name: f"{arguments[name]}T00:00:00"
        for name in ("min_value", "max_value")
        if _PLAIN_DATE.fullmatch(str(arguments.get(name)))
    }

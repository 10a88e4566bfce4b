"""Great Expectations is loaded and run without a change to the settings of the caller's process."""

import logging
import os
import warnings
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from quarterhour.expectations import gx


def suite_of(kind, **arguments):
    gx.load()
    from great_expectations import ExpectationSuite

    return ExpectationSuite("ours", expectations=[{"type": kind, "kwargs": {"column": "value", **arguments}}])


def failing_rows(suite, values):
    (outcome,) = gx.validate(suite, pd.DataFrame({"value": values})).results
    return outcome.result["unexpected_index_list"]


def test_loading_turns_analytics_off_and_leaves_the_environment_and_the_logger_alone(caplog, monkeypatch):
    shared_context = gx.load()
    from great_expectations.data_context.data_context.context_factory import project_manager

    monkeypatch.delenv("GX_ANALYTICS_ENABLED", raising=False)
    caplog.set_level(logging.WARNING, "great_expectations")
    environment = dict(os.environ)
    try:
        context = gx.load.__wrapped__()
    finally:
        project_manager.set_project(shared_context)
    assert context.config.analytics_enabled is False
    assert dict(os.environ) == environment
    assert logging.getLogger("great_expectations").level == logging.WARNING


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_warning_inside_great_expectations_does_not_reach_the_caller():
    suite = suite_of("expect_column_values_to_match_regex", regex="(a|b)")  # pandas warns about the group
    assert failing_rows(suite, ["a", "c"]) == [1]


def test_the_callers_filters_survive_a_block_of_another_thread_that_begins_during_ours_and_ends_after_it():
    filters_before, block_of_other_thread = list(warnings.filters), warnings.catch_warnings()
    with gx.ignoring_gx_warnings():
        block_of_other_thread.__enter__()
    assert warnings.filters == filters_before
    block_of_other_thread.__exit__(None, None, None)
    assert warnings.filters == filters_before


def test_threads_that_validate_at_once_each_get_the_result_of_their_own_table():
    suite = suite_of("expect_column_values_to_be_between", max_value=0)
    with ThreadPoolExecutor(4) as threads:
        results = threads.map(lambda row: failing_rows(suite, [0] * row + [1]), range(12))
    assert list(results) == [[row] for row in range(12)]

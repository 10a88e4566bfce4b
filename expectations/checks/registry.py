"""All of the checks: the built-in ones, and those that a user's own suites stand for."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable
from quarterhour.expectations.checks.enrollment import (
    bad_enrollment,
    devices_not_reporting,
    id_collision,
    missing_account,
    no_dispatch_group,
    not_enrolled,
    unknown_manufacturer,
    unknown_model,
)
from quarterhour.expectations.checks.files import (
    damaged_archive,
    fetch_failed,
    file_warning,
    history_removed,
    rejected_rows,
    unreadable_file,
    weather_gap,
)
from quarterhour.expectations.checks.fleet import FLEET_CHECKS
from quarterhour.expectations.checks.missing_data import (
    data_gap,
    event_days_only,
    fleet_dropout,
    late_delivery,
    missing_manufacturer,
    offline_during_event,
    partial_day,
    stale_source,
)
from quarterhour.expectations.checks.values import (
    above_nameplate,
    duplicate_timestamps,
    missing_ambient,
    out_of_range,
    register_reset,
    stuck_value,
)
from quarterhour.schemas.program.gate import Suite
from quarterhour.schemas.vocabulary import Severity

# A report lists findings of one severity in this order.
CHECKS = (
    *FLEET_CHECKS,
    *bad_enrollment.CHECKS,
    *id_collision.CHECKS,
    *unknown_manufacturer.CHECKS,
    *above_nameplate.CHECKS,
    *duplicate_timestamps.CHECKS,
    *out_of_range.CHECKS,
    *devices_not_reporting.CHECKS,
    *not_enrolled.CHECKS,
    *missing_account.CHECKS,
    *no_dispatch_group.CHECKS,
    *missing_ambient.CHECKS,
    *unknown_model.CHECKS,
    *register_reset.CHECKS,
    *stuck_value.CHECKS,
    *missing_manufacturer.CHECKS,
    *late_delivery.CHECKS,
    *event_days_only.CHECKS,
    *data_gap.CHECKS,
    *fleet_dropout.CHECKS,
    *partial_day.CHECKS,
    *offline_during_event.CHECKS,
    *damaged_archive.CHECKS,
    *history_removed.CHECKS,
    *unreadable_file.CHECKS,
    *rejected_rows.CHECKS,
    *file_warning.CHECKS,
    *weather_gap.CHECKS,
    *fetch_failed.CHECKS,
    *stale_source.CHECKS,
)


def bounds_on(table: ProfileTable) -> list[tuple[Check, Bound]]:
    """Every built-in bound on one table, each with the check that it belongs to."""
    return [(check, bound) for check in CHECKS for bound in check.bounds if bound.table is table]


def suite_check(suite: Suite) -> Check:
    """The check that stands for a user's own suite in verdicts and findings."""
    holds = suite.severity is Severity.ERROR
    return Check(
        suite.name,
        suite.severity,
        bounds=(),  # the suite brings its own expectations
        holds=holds,
        label=f"The program's own rule: {suite.name}",
        title="Data from {who} breaks one of the program's own rules",
        message="The rule failed for {devices} from {who} {when}{detail}",
        meaning="Their days are held." if holds else "Their data is published.",
        action=suite.action.replace("{", "{{").replace("}", "}}"),
    )

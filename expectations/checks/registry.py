"""All of the checks: the built-in ones, and those that a user's own suites stand for."""

from __future__ import annotations

from quarterhour.expectations.checks.day import DAY_CHECKS
from quarterhour.expectations.checks.declaration import Bound, Check, Profile
from quarterhour.expectations.checks.fleet import FLEET_CHECKS
from quarterhour.expectations.checks.season import SEASON_CHECKS
from quarterhour.schemas.program.gate import Suite
from quarterhour.schemas.vocabulary import Severity

CHECKS = (*FLEET_CHECKS, *DAY_CHECKS, *SEASON_CHECKS)


def bounds_on(table: Profile) -> list[tuple[Check, Bound]]:
    return [(check, bound) for check in CHECKS for bound in check.bounds if bound.table is table]


def suite_check(suite: Suite) -> Check:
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

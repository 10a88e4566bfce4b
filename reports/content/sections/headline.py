"""The report's first sentence, which says whether the latest day's data can be used."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from quarterhour.expectations.findings import day_in_words
from quarterhour.expectations.season import Season
from quarterhour.reports.content.model import Usability
from quarterhour.schemas.findings import Finding
from quarterhour.schemas.vocabulary import CheckName, Severity, count_in_words

# These errors say that no new data is arriving. They cast no doubt on the data that has arrived.
_ARRIVAL_CHECKS = (CheckName.STALE_SOURCE, CheckName.FETCH_FAILED)


@dataclass(frozen=True)
class Headline:
    usability: Usability
    sentence: str


def write_headline(season: Season, findings: Sequence[Finding]) -> Headline:
    """Sum up the latest day. The sentence names nobody, so it also serves as the subject of an anonymous mail.

    Errors with one subject count as one problem, however many runs of days they cover.
    """
    if not season.days:
        return Headline("unusable", "There is no usable data yet.")
    latest_day = season.days[-1]
    day = day_in_words(latest_day)
    latest_rows = season.grid[season.grid.day == latest_day]
    errors = [finding for finding in findings if finding.severity is Severity.ERROR]
    current_errors = [error for error in errors if error.last_day >= latest_day]

    if not current_errors:
        if not latest_rows.devices.any():
            return Headline("partly", f"No data for {day} has come, and none is due yet.")
        caveat = f", but earlier days have {count_in_words(_count_problems(errors), 'problem')}" if errors else ""
        return Headline("usable", f"The data for {day} can be used{caveat}.")

    problem_count = _count_problems(current_errors)
    problems = f"{count_in_words(problem_count, 'problem')} {'needs' if problem_count == 1 else 'need'} action"
    if not latest_rows.usable_devices.any():
        return Headline("unusable", f"The data for {day} cannot be used: {problems}.")
    if all(error.check in _ARRIVAL_CHECKS for error in current_errors):
        return Headline("partly", f"Data has stopped arriving, and the latest is for {day}: {problems}.")
    return Headline("partly", f"Only part of the data for {day} can be used: {problems}.")


def _count_problems(errors: Sequence[Finding]) -> int:
    return len({error.subject for error in errors})

"""Run the checks that look at a season as a whole. The other modules here give the rows that they judge."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date

import pandas as pd

from quarterhour.expectations.checks.declaration import Check, ProfileTable
from quarterhour.expectations.season import Season
from quarterhour.expectations.season_tables.deliveries import change_rows, fetch_rows, file_rows, source_rows
from quarterhour.expectations.season_tables.enrollment import wrong_enrollment_rows
from quarterhour.expectations.season_tables.events import event_rows
from quarterhour.expectations.season_tables.missing_days import manufacturer_rows, season_day_rows
from quarterhour.expectations.season_tables.missing_hours import coverage_rows
from quarterhour.expectations.season_tables.row import SeasonRow
from quarterhour.expectations.season_tables.weather import weather_rows
from quarterhour.expectations.validator import Validator
from quarterhour.expectations.verdicts import apply_waivers, find_failing_rows, with_events_at_risk
from quarterhour.schemas.findings import Change, Verdict
from quarterhour.schemas.vocabulary import CheckName, Severity

# An error in one of these tables is about days of data, and so can put events at risk. In the other tables, a row about
# a file or a fetch has a day only so that it can be sorted.
_TABLES_ABOUT_DAYS = (ProfileTable.MANUFACTURERS, ProfileTable.SEASON_DAYS, ProfileTable.COVERAGE, ProfileTable.SOURCES)
_OUTAGE_CHECKS = (CheckName.DATA_GAP, CheckName.FLEET_DROPOUT)
_SYMPTOMS_OF_OUTAGE = (CheckName.OFFLINE_DURING_EVENT, CheckName.DEVICES_NOT_REPORTING, CheckName.PARTIAL_DAY)


def judge_season(
    season: Season, day_verdicts: Sequence[Verdict], changes: Sequence[Change], validator: Validator
) -> list[Verdict]:
    """Every verdict that should be reported: the verdicts on single days, and then the season's own.

    Args:
        season: the summary of all days.
        day_verdicts: what `judge_days` gave for all of those days.
        changes: how the published days have moved since the last report.
        validator: runs Great Expectations, and keeps its results.
    """
    verdicts = list(_worth_reporting(day_verdicts, set(season.days)))
    rows = _rows_of_each_table(season, verdicts, changes)
    tables = {name: pd.DataFrame([vars(row) for row in rows_of_table]) for name, rows_of_table in rows.items()}
    sole_sources = _sole_sources(season)
    for check, table_name, position in find_failing_rows(tables, season.program, validator):
        verdict = apply_waivers(_verdict_on(rows[table_name][position], check, sole_sources), season.program)
        if table_name in _TABLES_ABOUT_DAYS:
            verdict = with_events_at_risk(verdict, season.events, season.roster, season.program.timezone)
        verdicts.append(verdict)
    return _without_symptoms_of_outages(verdicts)


def _worth_reporting(day_verdicts: Sequence[Verdict], season_days: set[date]) -> Iterator[Verdict]:
    """On a day outside `season_days`, keep only the verdicts that hold some intervals back.

    Such a day has only stray rows, such as the last hours of a file whose clock is late. If its verdict continues the
    fault of the day before, the finding counts the held intervals but does not name the day.
    """
    for verdict in day_verdicts:
        if verdict.first_day in season_days:
            yield verdict
        elif verdict.intervals_held:
            yield verdict.model_copy(update={"is_day_named": not verdict.is_continued})


def _rows_of_each_table(
    season: Season, day_verdicts: Sequence[Verdict], changes: Sequence[Change]
) -> dict[ProfileTable, Sequence[SeasonRow]]:
    manufacturers = manufacturer_rows(season)
    return {
        ProfileTable.MANUFACTURERS: manufacturers,
        ProfileTable.SEASON_DAYS: season_day_rows(season, manufacturers),
        ProfileTable.EVENTS: event_rows(season),
        ProfileTable.COVERAGE: coverage_rows(season, day_verdicts),
        ProfileTable.FILES: file_rows(season),
        ProfileTable.SOURCES: source_rows(season),
        ProfileTable.ENROLLMENT_ROWS: wrong_enrollment_rows(season, day_verdicts),
        ProfileTable.CHANGES: change_rows(changes),
        ProfileTable.FETCHES: fetch_rows(season),
        ProfileTable.WEATHER: weather_rows(season),
    }


def _sole_sources(season: Season) -> dict[str | None, str]:
    """For each manufacturer that exactly one source names, the name of that source."""
    manufacturer_of = {source.name: season.manufacturer_of_source(source.name) for source in season.program.sources}
    source_counts = Counter(manufacturer_of.values())
    return {
        manufacturer: source_name
        for source_name, manufacturer in manufacturer_of.items()
        if manufacturer and source_counts[manufacturer] == 1
    }


def _verdict_on(row: SeasonRow, check: Check, sole_sources: dict[str | None, str]) -> Verdict:
    """The verdict on a row that fails a check. The check names the fields that its message counts and quotes."""
    return Verdict(
        check=check.name,
        severity=check.severity,
        manufacturer=row.manufacturer,
        source=row.source or sole_sources.get(row.manufacturer),
        file=row.file,
        first_day=row.first_day,
        last_day=row.last_day,
        amount=round(getattr(row, check.amount)) if check.amount else 0,
        detail=getattr(row, check.detail) if check.detail else row.detail,
        evidence=row.make_evidence(),
        device_ids=row.find_device_ids(),
    )


def _without_symptoms_of_outages(verdicts: Sequence[Verdict]) -> list[Verdict]:
    """Drop the warnings that only repeat an error about missing hours, for the same manufacturer and day."""
    outages = {
        (verdict.manufacturer, verdict.first_day)
        for verdict in verdicts
        if verdict.check in _OUTAGE_CHECKS and verdict.severity is Severity.ERROR
    }
    return [
        verdict
        for verdict in verdicts
        if not (verdict.check in _SYMPTOMS_OF_OUTAGE and (verdict.manufacturer, verdict.first_day) in outages)
    ]

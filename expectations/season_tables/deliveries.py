"""The tables about deliveries: `files`, `sources`, `fetches`, and the `changes` that replaced files have caused."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from quarterhour.expectations.season import Season
from quarterhour.expectations.season_tables.row import SeasonRow
from quarterhour.schemas.clock import day_of, to_date, to_datetime
from quarterhour.schemas.due import is_in_season
from quarterhour.schemas.findings import Change
from quarterhour.store.state.manifest import FileEntry


@dataclass(frozen=True, kw_only=True)
class FileRow(SeasonRow):
    """A file with a problem. Each text is empty if the file does not have that problem."""

    error: str  # why the file could not be read at all
    damage: str  # what is wrong with its copy in the archive
    warnings: str  # the assumptions on which it was read
    rejected: int  # the rows that could not be read
    rejected_share: float  # of all of its rows
    first_rejection: str


@dataclass(frozen=True, kw_only=True)
class SourceRow(SeasonRow):
    """A source that has a `max_age_hours`."""

    hours_overdue: float  # by which its newest record is older than that limit


@dataclass(frozen=True, kw_only=True)
class ChangeRow(SeasonRow):
    """A manufacturer's published day that has moved since the last report."""

    intervals_lost: int  # that have left the store, because their files are gone


def file_rows(season: Season) -> list[FileRow]:
    """A row for each file that is damaged in the archive, or that has a problem which is still open.

    A problem is closed if a later delivery has replaced the file, if the program excludes the file, or if the file is
    a companion, which is read through another file that lists it.
    """
    program = season.program
    manufacturer_of = {source.name: season.manufacturer_of_source(source.name) for source in program.sources}
    companion_paths = {path for file in season.files for path in file.companions}
    deliveries_by_name = defaultdict(list)
    for file in season.files:
        deliveries_by_name[file.source, file.label].append(file)

    def has_open_problem(file: FileEntry) -> bool:
        if not (file.error or file.rejected or file.warnings):
            return False
        is_replaced = any(_replaces(other, file) for other in deliveries_by_name[file.source, file.label])
        is_companion = str(program.folder / file.label) in companion_paths
        return not (is_replaced or is_companion or program.excludes_whole(file.source, file.label))

    return [
        _file_row(season, file, manufacturer_of[file.source])
        for file in season.files
        if file.source in manufacturer_of and (file.damage or has_open_problem(file))
    ]


def _replaces(other: FileEntry, file: FileEntry) -> bool:
    """True if another delivery of a file's name came later, could be read, and has all of the file's days."""
    return other.arrival > file.arrival and not other.error and set(other.day_numbers) >= set(file.day_numbers)


def _file_row(season: Season, file: FileEntry, manufacturer: str | None) -> FileRow:
    """A file that has no readable row has no days of its own, so it is dated on the season's latest day."""
    return FileRow(
        manufacturer=manufacturer,
        source=file.source,
        file=file.label,
        first_day=to_date(file.days[0][0]) if file.days else season.latest_day,
        last_day=to_date(file.days[-1][1]) if file.days else season.latest_day,
        error=file.error,
        damage=file.damage,
        warnings="; ".join(file.warnings),
        rejected=file.rejected,
        rejected_share=file.rejected / max(1, file.read),
        first_rejection=file.first_rejection,
    )


def source_rows(season: Season) -> list[SourceRow]:
    """A row for each source that has a `max_age_hours`. Between seasons no data is expected, and there are no rows."""
    zone, now, rows = season.program.timezone, season.now, []
    for source in season.program.sources:
        if not (source.max_age_hours and is_in_season(season.program, season.today)):
            continue
        newest_time = max((file.latest or 0 for file in season.files if file.source == source.name), default=0)
        if newest_time:
            age_in_words = f"its newest record is from {to_datetime(newest_time, zone):%Y-%m-%d %H:%M}"
        else:
            age_in_words = "it has no records"
        row = SourceRow(
            manufacturer=season.manufacturer_of_source(source.name),
            source=source.name,
            first_day=day_of(min(now, newest_time or now), zone),
            last_day=season.today,
            hours_overdue=source.hours_overdue(newest_time, now),
            detail=f"{age_in_words}, and the limit is {source.max_age_hours:g} hours",
        )
        rows.append(row)
    return rows


def fetch_rows(season: Season) -> list[SeasonRow]:
    """A row for each source whose last fetch failed, with the reason as its detail."""
    return [
        SeasonRow(
            manufacturer=season.manufacturer_of_source(source.name),
            source=source.name,
            first_day=season.today,
            last_day=season.today,
            detail=reason,
        )
        for source in season.program.sources
        if (reason := season.fetch_failures.get(source.name))
    ]


def change_rows(changes: Sequence[Change]) -> list[ChangeRow]:
    """A row for each change, with the files that came or went as its detail."""
    return [
        ChangeRow(
            manufacturer=change.manufacturer,
            first_day=change.day,
            last_day=change.day,
            intervals_lost=change.intervals_lost,
            detail=", ".join(change.deliveries),
        )
        for change in changes
    ]

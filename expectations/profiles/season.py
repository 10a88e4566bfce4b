"""The profile tables of a season, and their verdicts.

Besides its measures, each row has the fields of the verdict that it would get. `device_ids` is a function, since only
the rows that fail need them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from quarterhour.expectations.checks.declaration import ProfileTable
from quarterhour.expectations.profiles.coverage import coverage_rows
from quarterhour.expectations.profiles.weather import weather_rows
from quarterhour.expectations.season import Season, hours_among
from quarterhour.expectations.validator import Validator
from quarterhour.expectations.verdicts import failing_rows, waived, with_events_at_risk
from quarterhour.schemas.arrays import is_among, text_or_none
from quarterhour.schemas.clock import MOST_SLOTS, QUARTER, SLOTS_PER_HOUR, day_of, day_window, to_date, to_datetime
from quarterhour.schemas.due import is_in_season
from quarterhour.schemas.enrollment import Event
from quarterhour.schemas.findings import DEVICES_REPORTING, Change, Evidence, Verdict
from quarterhour.schemas.vocabulary import CheckName, Severity
from quarterhour.store.state.manifest import FileEntry

# The rows of these tables are about days of data. A row about a file or a fetch only has a day to be sorted by.
_ABOUT_DAYS = (ProfileTable.MANUFACTURERS, ProfileTable.SEASON_DAYS, ProfileTable.COVERAGE, ProfileTable.SOURCES)
_GAPS = (CheckName.DATA_GAP, CheckName.FLEET_DROPOUT)
_SIGNS_OF_GAPS = (CheckName.OFFLINE_DURING_EVENT, CheckName.DEVICES_NOT_REPORTING, CheckName.PARTIAL_DAY)


def judge_season(
    season: Season, of_days: Sequence[Verdict], changes: Sequence[Change], validator: Validator
) -> list[Verdict]:
    """All the verdicts: those of the single days that are worth telling, and the season's own."""
    verdicts = list(_worth_telling(of_days, set(season.days)))
    makers = _manufacturers(season)
    tables = {
        ProfileTable.MANUFACTURERS: makers,
        ProfileTable.SEASON_DAYS: _season_days(season, makers),
        ProfileTable.EVENTS: pd.DataFrame([row for event in season.events for row in _around(event, season)]),
        ProfileTable.COVERAGE: pd.DataFrame(coverage_rows(season, verdicts)),
        ProfileTable.FILES: _files(season),
        ProfileTable.SOURCES: _sources(season),
        ProfileTable.ENROLLMENT_ROWS: _wrong_rows(season, verdicts),
        ProfileTable.CHANGES: _losses(changes),
        ProfileTable.FETCHES: _fetches(season),
        ProfileTable.WEATHER: weather_rows(season),
    }
    rows = {table: frame.to_dict("records") for table, frame in tables.items()}
    sole_source = _sole_sources(season)
    for check, table, position in failing_rows(tables, season.program, validator):
        row = rows[table][position]
        manufacturer = text_or_none(row["manufacturer"])
        verdict = Verdict(
            check=check.name,
            severity=check.severity,
            manufacturer=manufacturer,
            source=row.get("source") or sole_source.get(manufacturer),
            file=row.get("file"),
            first_day=row["first_day"],
            last_day=row["last_day"],
            amount=round(row[check.amount]) if check.amount else 0,
            detail=row.get(check.detail or "detail", ""),
            evidence=_hours_sent(season, position) if check.name is CheckName.PARTIAL_DAY else row.get("evidence"),
            device_ids=row["device_ids"]() if "device_ids" in row else pa.nulls(0, pa.string()),
        )
        verdict = waived(verdict, season.program)
        if table in _ABOUT_DAYS:
            verdict = with_events_at_risk(verdict, season.events, season.roster, season.program.timezone)
        verdicts.append(verdict)
    gaps = {(v.manufacturer, v.first_day) for v in verdicts if v.check in _GAPS and v.severity is Severity.ERROR}
    return [v for v in verdicts if not (v.check in _SIGNS_OF_GAPS and (v.manufacturer, v.first_day) in gaps)]


def _worth_telling(verdicts: Sequence[Verdict], days: set[date]) -> Iterator[Verdict]:
    """A day that is neither due nor delivered has only stray rows, such as the last hours of a file that is late.

    Its verdicts are told only if they hold something. If they continue an earlier day's fault, the day is not named.
    """
    for verdict in verdicts:
        if verdict.first_day in days:
            yield verdict
        elif verdict.intervals_held:
            yield verdict.model_copy(update={"is_day_named": not verdict.is_continued})


def _sole_sources(season: Season) -> dict[str | None, str]:
    """The source of each manufacturer that has just one."""
    makers = {source.name: season.maker_of(source.name) for source in season.program.sources}
    return {maker: name for name, maker in makers.items() if maker and list(makers.values()).count(maker) == 1}


def _manufacturers(season: Season) -> pd.DataFrame:
    rows = []
    for name in filter(None, season.manufacturers if season.days else []):
        days = season.rows_of(name)
        reported = days[days.devices > 0]
        owed = days[days.is_expected] if days.is_expected.any() else days
        rows.append(
            {
                "manufacturer": name,
                "first_day": owed.day.iloc[0],
                "last_day": owed.day.iloc[-1],
                "other_days": int((~reported.is_event).sum()),
                # Until an ordinary day has passed, event days alone are all that anyone could have sent.
                "can_tell": bool(len(reported) and (~owed.is_event).any()),
                "device_ids": partial(season.ids, name, list(reported.day)),
            }
        )
    return pd.DataFrame(rows)


def _season_days(season: Season, makers: pd.DataFrame) -> pd.DataFrame:
    """Two days' hours are taken together, so that a first or a last day that is cut short is no pattern."""
    days = season.grid.assign(first_day=season.grid.day, last_day=season.grid.day, hours_with_next_day=np.nan)
    if makers.empty:
        return days[:0]
    days["event_days_only"] = days.manufacturer.isin(makers.manufacturer[makers.can_tell & (makers.other_days == 0)])
    reported = days.index[days.devices > 0].to_numpy()
    is_pair = reported[:-1] // len(season.days) == reported[1:] // len(season.days)
    this, following = reported[:-1][is_pair], reported[1:][is_pair]
    days.loc[this, "hours_with_next_day"] = hours_among(
        season.devices_by_slot[this] + season.devices_by_slot[following]
    )
    days.loc[this, "last_day"] = days.day[following].to_numpy()
    days["device_ids"] = [
        partial(season.ids, row.manufacturer, [row.first_day, row.last_day])
        if row.devices
        else partial(season.enrolled_ids, row.manufacturer, row.day)
        for row in days.itertuples()
    ]
    return days


def _hours_sent(season: Season, row: int) -> Evidence:
    """For a row of the season's grid."""
    day, counts = season.grid.day[row], season.devices_by_slot[row]
    length = day_window(day, season.program.timezone).quarters
    return Evidence.of(day, DEVICES_REPORTING, [season.grid.devices[row]] * length, counts[:length])


def _around(event: Event, season: Season) -> Iterator[dict[str, Any]]:
    """Each manufacturer's worst hour, from an hour before the event to an hour after, against its usual count.

    That is the count at the same time on its previous day of data, or without one the day's peak before the event.
    """
    day = day_of(event.start, season.program.timezone)
    if day not in season.days:
        return
    today, midnight = season.days.index(day), day_window(day, season.program.timezone).start
    first, end = (event.start - midnight) // QUARTER, -((midnight - event.end) // QUARTER)
    by_maker = season.devices_by_slot.reshape(len(season.manufacturers), len(season.days), MOST_SLOTS)
    length = day_window(day, season.program.timezone).quarters
    # Data that simply has not come yet is not an outage.
    arrived = int(np.flatnonzero(by_maker[:, today].any(axis=0)).max(initial=-1)) + 1 if day == season.days[-1] else 92
    for name, counts in zip(season.manufacturers, by_maker, strict=True):
        if not counts[today].any():
            continue
        earlier = np.flatnonzero(counts[:today].any(axis=1))
        usual = counts[earlier[-1]] if len(earlier) else np.full(MOST_SLOTS, counts[today, : first + 1].max())
        margin = SLOTS_PER_HOUR if len(earlier) else 0
        slots = np.arange(max(0, first - margin), min(end + margin, arrived))
        slots = slots[(usual[slots] > 0) & (2 * usual[slots] >= usual.max())]
        if not len(slots):
            continue
        hours = np.lib.stride_tricks.sliding_window_view(slots, min(SLOTS_PER_HOUR, len(slots)))
        offline = 1 - counts[today][hours].sum(axis=1) / usual[hours].sum(axis=1)
        compared_with = season.days[earlier[-1]] if len(earlier) else day
        yield {
            "manufacturer": name,
            "first_day": day,
            "last_day": day,
            "percent_offline": 100 * offline.max(),
            "evidence": Evidence.of(day, DEVICES_REPORTING, usual[:length], counts[today, :length]),
            "device_ids": partial(season.dropped, name, compared_with, day, hours[offline.argmax()]),
        }


def _files(season: Season) -> pd.DataFrame:
    """Only the files with something to tell. One with no readable row is dated on the latest day."""
    latest, program = season.days[-1] if season.days else season.today, season.program
    makers = {source.name: season.maker_of(source.name) for source in program.sources}
    listed = {
        path for file in season.files for path in file.companions
    }  # they are read through the file that lists them
    versions = defaultdict(list)
    for file in season.files:
        versions[file.source, file.label].append(file)

    def is_settled(file: FileEntry) -> bool:
        """It is given up, or a later delivery of its name has all of its days."""
        later = (other for other in versions[file.source, file.label] if other.arrival > file.arrival)
        is_replaced = any(not other.error and set(other.day_numbers) >= set(file.day_numbers) for other in later)
        return (
            is_replaced or str(program.folder / file.label) in listed or program.excludes_whole(file.source, file.label)
        )

    return pd.DataFrame(
        {
            **file.model_dump(include={"source", "error", "damage", "rejected", "first_rejection"}),
            "manufacturer": makers[file.source],
            "file": file.label,
            "first_day": to_date(file.days[0][0]) if file.days else latest,
            "last_day": to_date(file.days[-1][1]) if file.days else latest,
            "rejected_share": file.rejected / max(1, file.read),
            "warnings": "; ".join(file.warnings),
        }
        for file in season.files
        if file.source in makers
        if file.damage or ((file.error or file.rejected or file.warnings) and not is_settled(file))
    )


def _wrong_rows(season: Season, verdicts: Sequence[Verdict]) -> pd.DataFrame:
    """The enrollment's rows with a problem, but for those whose devices are held for it already."""
    latest, enrollment = season.days[-1] if season.days else season.today, season.roster.enrollment
    held = [verdict.device_ids for verdict in verdicts if verdict.check == CheckName.BAD_ENROLLMENT]
    wrong = enrollment.filter(enrollment["problem"].is_valid())
    wrong = wrong.filter(~is_among(wrong["device_id"], pa.chunked_array(held, pa.string()))).to_pylist()
    wrong += [{"problem": problem, "manufacturer": None} for problem in season.reference.nameless_rows]
    return pd.DataFrame(
        {
            "manufacturer": row["manufacturer"],
            "first_day": latest,
            "last_day": latest,
            "detail": row["problem"],
            "device_id": row.get("device_id"),
            "device_ids": partial(pa.array, [row["device_id"]] if "device_id" in row else [], pa.string()),
        }
        for row in wrong
    )


def _losses(changes: Sequence[Change]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "manufacturer": change.manufacturer,
            "first_day": change.day,
            "last_day": change.day,
            "intervals_lost": change.intervals_lost,
            "detail": ", ".join(change.deliveries),
        }
        for change in changes
    )


def _fetches(season: Season) -> pd.DataFrame:
    return pd.DataFrame(
        {"manufacturer": season.maker_of(source.name), "source": source.name, "detail": failure}
        | dict.fromkeys(["first_day", "last_day"], season.today)
        for source in season.program.sources
        if (failure := season.fetch_failures.get(source.name))
    )


def _sources(season: Season) -> pd.DataFrame:
    zone, now, rows = season.program.timezone, season.now, []
    for source in season.program.sources:
        if source.max_age_hours and is_in_season(season.program, season.today):
            latest = max((file.latest or 0 for file in season.files if file.source == source.name), default=0)
            newest = (
                f"its newest record is from {to_datetime(latest, zone):%Y-%m-%d %H:%M}"
                if latest
                else "it has no records"
            )
            rows.append(
                {
                    "manufacturer": season.maker_of(source.name),
                    "source": source.name,
                    "first_day": day_of(min(now, latest or now), zone),
                    "last_day": day_of(now, zone),
                    "hours_overdue": source.hours_overdue(latest, now),
                    "detail": f"{newest}, and the limit is {source.max_age_hours:g} hours",
                }
            )
    return pd.DataFrame(rows)

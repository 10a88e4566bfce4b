"""Run the whole gate on profiles that are all in memory, without a store."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date

import pyarrow as pa

from quarterhour.conversion.convert import ConversionContext
from quarterhour.expectations.gate import judge_days
from quarterhour.expectations.history.past import Past
from quarterhour.expectations.profiles.devices import merge_profiles
from quarterhour.expectations.season import Season
from quarterhour.expectations.season_tables.judge import judge_season
from quarterhour.expectations.validator import Validator
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.findings import Verdict
from quarterhour.store.state.manifest import FileEntry


def judge_in_memory(
    profiles: Iterable[tuple[date, pa.Table]],
    context: ConversionContext,
    reference: Reference,
    files: Sequence[FileEntry],
    now: int,
    validator: Validator | None = None,
) -> tuple[Season, list[Verdict]]:
    """Judge each day in order, and then the season as a whole. Returns the season's summary and all of the verdicts.

    Args:
        profiles: pairs of a day and a table from `profile_devices`, in any order. A day can come in several parts.
        context: gives the program and its roster.
        reference: gives the events, the weather and the problems of the enrollment.
        files: the files that the data was read from, for the checks of files and sources.
        now: the current time, in milliseconds since 1970 UTC. It decides which days are due.
        validator: runs Great Expectations. By default a new validator is made, and its results are not kept.
    """
    program, validator = context.program, validator or Validator()
    parts_by_day = defaultdict(list)
    for day, part in profiles:
        parts_by_day[day].append(part)
    profile_by_day = {day: merge_profiles(parts_by_day[day]) for day in sorted(parts_by_day)}

    past = Past(program.timezone, read_profile=lambda day: profile_by_day[day])
    judgements = judge_days(profile_by_day, program, context.roster, reference.events, past, validator).values()
    season = Season(
        program=program,
        roster=context.roster,
        reference=reference,
        files=files,
        now=now,
        summaries=[judgement.manufacturers for judgement in judgements],
        profile=lambda day, columns: profile_by_day[day].select(columns),
    )
    day_verdicts = [verdict for judgement in judgements for verdict in judgement.verdicts]
    return season, judge_season(season, day_verdicts, changes=[], validator=validator)

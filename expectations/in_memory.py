"""The whole gate on profiles that are all at hand, with no store."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date

import pyarrow as pa

from quarterhour.conversion.convert import Context
from quarterhour.expectations.gate import judge_days
from quarterhour.expectations.history.past import Past
from quarterhour.expectations.profiles.devices import merge_profiles
from quarterhour.expectations.profiles.season import judge_season
from quarterhour.expectations.season import Season
from quarterhour.expectations.validator import Validator
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.findings import Verdict
from quarterhour.store.state.manifest import FileEntry


def judge_all(
    profiles: Iterable[tuple[date, pa.Table]],
    context: Context,
    reference: Reference,
    files: Sequence[FileEntry],
    now: int,
) -> tuple[Season, list[Verdict]]:
    """`profiles` are of devices' days. A day can come in several parts."""
    parts, program, validator = defaultdict(list), context.program, Validator()
    for day, profile in profiles:
        parts[day].append(profile)
    whole = {day: merge_profiles(parts[day]) for day in sorted(parts)}
    past = Past(program.timezone, whole.__getitem__)
    days = judge_days(whole, program, context.roster, reference.events, past, validator)
    summaries = [judgement.manufacturers for judgement in days.values()]
    season = Season(
        program, context.roster, reference, files, now, summaries, lambda day, names: whole[day].select(names)
    )
    verdicts = [verdict for judgement in days.values() for verdict in judgement.verdicts]
    return season, judge_season(season, verdicts, [], validator)

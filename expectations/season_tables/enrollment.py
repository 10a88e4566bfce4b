"""The table `enrollment_rows`, which lists the rows of the enrollment that cannot be used."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa

from quarterhour.expectations.season import Season
from quarterhour.expectations.season_tables.row import SeasonRow
from quarterhour.schemas.arrays import is_among
from quarterhour.schemas.findings import Verdict
from quarterhour.schemas.vocabulary import CheckName


@dataclass(frozen=True, kw_only=True)
class WrongEnrollmentRow(SeasonRow):
    """A row of the enrollment, with its problem as the detail."""

    device_id: str | None  # None if the problem is that the row names no device


def wrong_enrollment_rows(season: Season, day_verdicts: Sequence[Verdict]) -> list[WrongEnrollmentRow]:
    """The wrong rows whose devices have sent no data. A device that has data is reported on its own days instead."""
    reported_ids = [verdict.device_ids for verdict in day_verdicts if verdict.check == CheckName.BAD_ENROLLMENT]
    enrollment = season.roster.enrollment
    wrong = enrollment.filter(enrollment["problem"].is_valid())
    unreported = wrong.filter(~is_among(wrong["device_id"], pa.chunked_array(reported_ids, pa.string())))
    return [
        *(_to_row(season, row["problem"], row["manufacturer"], row["device_id"]) for row in unreported.to_pylist()),
        *(_to_row(season, problem, manufacturer=None, device_id=None) for problem in season.reference.nameless_rows),
    ]


def _to_row(season: Season, problem: str, manufacturer: str | None, device_id: str | None) -> WrongEnrollmentRow:
    return WrongEnrollmentRow(
        manufacturer=manufacturer,
        first_day=season.latest_day,
        last_day=season.latest_day,
        detail=problem,
        device_id=device_id,
        find_device_ids=lambda: pa.array([] if device_id is None else [device_id], pa.string()),
    )

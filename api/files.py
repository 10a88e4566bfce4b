"""`convert` and `check`: files in, with no program and no store."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pyarrow as pa

from quarterhour.conversion.output import to_table
from quarterhour.expectations.profiles.devices import profile_devices
from quarterhour.loose_files import FileOptions, FilePath, read_loose_files
from quarterhour.pipelines.in_memory import convert_all, convert_by_day
from quarterhour.schemas.arrays import concat_tables
from quarterhour.schemas.clock import day_window
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.findings import Finding
from quarterhour.schemas.intervals import INTERVALS
from quarterhour.schemas.user_log import UserLog
from quarterhour.schemas.vocabulary import CheckName, Flag, Severity, count_in_words
from quarterhour.store.dataset import sort_intervals

if TYPE_CHECKING:
    import pandas as pd

    from quarterhour.reports.content.model import Score

_LEFT_OUT = {
    Flag.OUT_OF_RANGE: "a runtime is negative or longer than its row, or a kW is impossible (out_of_range)",
    Flag.CONFLICTING: "one file gives two values for them (duplicate_timestamps)",
    Flag.ABOVE_NAMEPLATE: "the energy is far beyond the unit's rating (above_nameplate)",
    Flag.ID_COLLISION: "two manufacturers use one device id (id_collision)",
    Flag.BAD_ENROLLMENT: "their devices' rows in the enrollment are wrong (bad_enrollment)",
}


@dataclass(frozen=True)
class Vetting:
    """Whether a sample meets the minimum standards of an evaluation."""

    is_fit: bool
    first_day: date
    last_day: date
    devices: dict[str | None, int]  # by manufacturer, like `scores`
    scores: dict[str | None, list[Score]]
    findings: list[Finding]


def convert(files: FilePath | Iterable[FilePath], **options: Unpack[FileOptions]) -> pd.DataFrame:
    """The 15-minute kW of some files, folders or patterns, as `quarterhour convert` prints it.

    Whatever is assumed or left out gives a `QuarterhourWarning`. If nothing can be read, `QuarterhourError` says why.
    """
    with converting(files, options, UserLog()) as table:
        return table.cast(INTERVALS).to_pandas()


def check(files: FilePath | Iterable[FilePath], **options: Unpack[FileOptions]) -> Vetting:
    """Vet a manufacturer's sample, as `quarterhour check` does."""
    return vet(files, options, UserLog())


@contextmanager
def converting(files: FilePath | Iterable[FilePath], options: FileOptions, log: UserLog) -> Iterator[pa.Table]:
    """The intervals. What was read is summed up once they have been used."""
    read = read_loose_files(files, options, log)
    sources = convert_all(read.records, read.context, read.now)
    for flag, why in _LEFT_OUT.items():
        if number := sum(np.count_nonzero(source.quarters.flags & flag) for source in sources):
            log.error(f"left out {count_in_words(int(number), 'interval')}: {why}")
    if breaks := sum(source.register_breaks for source in sources):
        log.warn(
            f"a register fell or leapt for good {count_in_words(breaks, 'time')}, as after a reset or when it counts "
            f"backwards. Those spans are left out"
        )
    if lacking := sum(np.count_nonzero(source.quarters.flags & Flag.NO_TEMPERATURE) for source in sources):
        log.warn(
            f"the rating stays constant in {count_in_words(int(lacking), 'interval')} with no outdoor temperature. "
            "Check --weather"
        )
    elif read.reference.weather and any(
        np.isnan(np.asarray(one.quarters.outdoor_temp_f, float)).any() for one in sources
    ):
        log.warn("the weather does not cover all of the intervals, so some have no outdoor temperature")
    tables = [to_table(one.devices, one.quarters[one.quarters.flags & sum(_LEFT_OUT) == 0]) for one in sources]
    table = sort_intervals(concat_tables(tables)) if tables else INTERVALS.empty_table()
    yield table
    rows_read = sum(file.read for file in read.files)
    log.info(f"Read {count_in_words(rows_read, 'row')} into {count_in_words(table.num_rows, 'interval')}.")
    if any((source.quarters.flags & Flag.DEFAULT_RATING).any() for source in sources):
        log.info("The kW rests on a default rating. Give the real one with --load-kw.")


def vet(files: FilePath | Iterable[FilePath], options: FileOptions, log: UserLog) -> Vetting:
    from quarterhour.expectations.findings import to_findings
    from quarterhour.expectations.in_memory import judge_all
    from quarterhour.reports.content.scorecard import score

    read = read_loose_files(files, options, log, maker="the manufacturer")
    program = read.context.program
    profiles = (
        (day, profile_devices(source.devices, source.quarters, day_window(day, program.timezone).start))
        for day, source in convert_by_day(read.records, read.context, read.files)
    )
    season, verdicts = judge_all(profiles, read.context, read.reference, read.files, read.now)
    if not season.days:
        raise QuarterhourError("the sample gives no interval", "Ask for a week or more of data from several devices.")
    # A sample comes before enrollment and ratings.
    premature = {CheckName.UNKNOWN_MODEL, *(() if program.enrollment else (CheckName.NOT_ENROLLED,))}
    findings = to_findings((verdict for verdict in verdicts if verdict.check not in premature), ())
    scores = {name: scored for name in season.manufacturers if (scored := score(season, name, findings))}
    is_fit = read.is_whole and all(finding.severity is Severity.WARNING for finding in findings)
    is_fit = is_fit and all(one.passed for scored in scores.values() for one in scored)
    devices = {name: int(season.rows_of(name).devices.max()) for name in scores}
    return Vetting(is_fit, season.days[0], season.days[-1], devices, scores, findings)

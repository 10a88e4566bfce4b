"""`convert` and `check`, which work on files directly, with no program file and no store."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pyarrow as pa

from quarterhour.conversion.convert import Converted
from quarterhour.loose_files import FileOptions, FilePath, read_loose_files
from quarterhour.pipelines.in_memory.convert import convert_all_days, convert_each_day
from quarterhour.schemas.arrays import concat_tables
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.findings import Finding
from quarterhour.schemas.intervals import INTERVALS
from quarterhour.schemas.user_log import UserLog
from quarterhour.schemas.vocabulary import CheckName, Flag, Severity, count_in_words
from quarterhour.store.dataset import sort_intervals

if TYPE_CHECKING:
    import pandas as pd

    from quarterhour.reports.content.model import Score

# `convert` has no gate, so it leaves out the intervals that a backfill would hold because of these flags.
_REASONS_TO_LEAVE_OUT = {
    Flag.OUT_OF_RANGE: "a runtime is negative or longer than its row, or a kW is impossible (out_of_range)",
    Flag.CONFLICTING: "one file gives two values for them (duplicate_timestamps)",
    Flag.ABOVE_NAMEPLATE: "the energy is far beyond the unit's rating (above_nameplate)",
    Flag.ID_COLLISION: "two manufacturers use one device id (id_collision)",
    Flag.BAD_ENROLLMENT: "their devices' rows in the enrollment are wrong (bad_enrollment)",
}


@dataclass(frozen=True)
class Vetting:
    """Whether a manufacturer's sample meets the minimum standards of an evaluation.

    Attributes:
        is_fit: Every row was read, every standard is met, and no finding is an error.
        first_day: The first local day of the sample.
        last_day: The last local day of the sample.
        devices: By manufacturer, the largest number of devices that reported on one day.
        scores: By manufacturer, the result for each standard.
        findings: What the gate's checks found in the sample.
    """

    is_fit: bool
    first_day: date
    last_day: date
    devices: dict[str | None, int]
    scores: dict[str | None, list[Score]]
    findings: list[Finding]


def convert(files: FilePath | Iterable[FilePath], **options: Unpack[FileOptions]) -> pd.DataFrame:
    """Convert telemetry files to 15-minute kW, as `quarterhour convert` does.

    Args:
        files: A file, a folder or a pattern such as "inbox/*.csv", or several of them.
        **options: The command's flags, such as `timezone` and `load_kw`. `FileOptions` describes each.

    Returns:
        A row for each device and interval, sorted by both, with the columns of the published table.

    Raises:
        QuarterhourError: Nothing can be read. Anything that is only assumed or left out gives a `QuarterhourWarning`.
    """
    with converted_files(files, options, UserLog()) as table:
        return table.cast(INTERVALS).to_pandas()


def check(files: FilePath | Iterable[FilePath], **options: Unpack[FileOptions]) -> Vetting:
    """Vet a manufacturer's sample against the minimum standards, as `quarterhour check` does.

    It takes the same arguments as `convert`, and raises `QuarterhourError` if the sample gives no interval.
    """
    return vet(files, options, UserLog())


@contextmanager
def converted_files(files: FilePath | Iterable[FilePath], options: FileOptions, log: UserLog) -> Iterator[pa.Table]:
    """Give the intervals of some files. The closing summary is logged after the block, so it follows the output."""
    read = read_loose_files(files, options, log)
    days = list(convert_all_days(read.records, read.context, read.files))
    sources = [source for day in days for source in day.sources]
    _log_problems(sources, has_weather=bool(read.reference.weather), log=log)
    kept_days = [day.without_flagged(reduce(or_, _REASONS_TO_LEAVE_OUT)) for day in days]
    tables = [day.intervals() for day in kept_days if day.has_intervals]
    table = sort_intervals(concat_tables(tables)) if tables else INTERVALS.empty_table()
    yield table
    rows_read = sum(file.read for file in read.files)
    log.info(f"Read {count_in_words(rows_read, 'row')} into {count_in_words(table.num_rows, 'interval')}.")
    if _count_flagged(sources, Flag.DEFAULT_RATING):
        log.info("The kW rests on a default rating. Give the real one with --load-kw.")


def vet(files: FilePath | Iterable[FilePath], options: FileOptions, log: UserLog) -> Vetting:
    """Put some files through the gate, and score each manufacturer in them against the minimum standards."""
    from quarterhour.expectations.findings import to_findings
    from quarterhour.expectations.in_memory import judge_in_memory
    from quarterhour.reports.content.scorecard import score_manufacturer

    read = read_loose_files(files, options, log, default_manufacturer="the manufacturer")
    days = convert_each_day(read.records, read.context, read.files)
    profiles = ((converted.day, converted.profile()) for converted in days if converted.has_intervals)
    season, verdicts = judge_in_memory(profiles, read.context, read.reference, read.files, read.now)
    if not season.days:
        raise QuarterhourError("the sample gives no interval", "Ask for a week or more of data from several devices.")

    # A sample arrives before its devices are enrolled and rated, so those checks would only be noise.
    skipped_checks = {CheckName.UNKNOWN_MODEL}
    if not read.context.program.enrollment:
        skipped_checks.add(CheckName.NOT_ENROLLED)
    findings = to_findings((verdict for verdict in verdicts if verdict.check not in skipped_checks), ())
    scores = {name: results for name in season.manufacturers if (results := score_manufacturer(season, name, findings))}
    has_error = any(finding.severity is Severity.ERROR for finding in findings)
    meets_standards = all(result.passed for results in scores.values() for result in results)
    devices = {name: int(season.rows_of(name).devices.max()) for name in scores}
    is_fit = read.is_complete and meets_standards and not has_error
    return Vetting(is_fit, season.days[0], season.days[-1], devices, scores, findings)


def _log_problems(sources: Sequence[Converted], has_weather: bool, log: UserLog) -> None:
    for flag, reason in _REASONS_TO_LEAVE_OUT.items():
        if left_out := _count_flagged(sources, flag):
            log.error(f"left out {count_in_words(left_out, 'interval')}: {reason}")
    if register_resets := sum(source.register_resets for source in sources):
        log.warn(
            f"a register fell or leapt for good {count_in_words(register_resets, 'time')}, as after a reset or when it "
            "counts backwards. Those spans are left out"
        )
    if without_temperature := _count_flagged(sources, Flag.NO_TEMPERATURE):
        log.warn(
            f"the rating stays constant in {count_in_words(without_temperature, 'interval')} with no outdoor "
            "temperature. Check --weather"
        )
    elif has_weather and any(map(_lacks_a_temperature, sources)):
        log.warn("the weather does not cover all of the intervals, so some have no outdoor temperature")


def _count_flagged(sources: Sequence[Converted], flag: Flag) -> int:
    return sum(int(np.count_nonzero(source.quarters.flags & flag)) for source in sources)


def _lacks_a_temperature(source: Converted) -> bool:
    temperatures = source.quarters.outdoor_temp_f
    return len(source.quarters) > 0 and (temperatures is None or bool(np.isnan(temperatures).any()))

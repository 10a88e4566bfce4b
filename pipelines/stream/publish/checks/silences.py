"""`stale_source` in the stream: find the manufacturers that have stopped sending.

A silence is measured in two ways, and the longer counts. The first is the time for which the stream has listened in
vain. The second is how far the source's clock has moved meanwhile, which finds a silence in a fast replay too.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.conversion.rows import sort_records
from quarterhour.expectations.checks.declaration import ProfileTable
from quarterhour.expectations.findings import to_findings
from quarterhour.expectations.validator import Validator
from quarterhour.expectations.verdicts import apply_waivers, find_failing_rows
from quarterhour.pipelines.stream.output_topics import OutgoingMessage
from quarterhour.pipelines.stream.publish.checkpoint import Checkpoint
from quarterhour.pipelines.stream.publish.checks.findings import report_changes
from quarterhour.pipelines.stream.publish.records import LiveRecords
from quarterhour.schemas.clock import HOUR, MINUTE, SECOND, day_of
from quarterhour.schemas.due import is_in_season
from quarterhour.schemas.findings import Verdict
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import count_in_words


class _Origin(NamedTuple):
    """Whom records come from. The manufacturer is None if neither the records nor the program name one."""

    source: str
    manufacturer: str | None


class _LastHeard(NamedTuple):
    listened_ms: int  # how long this process had listened when the last record came
    source_time: int  # the source's clock at that moment, or 0 if it had not started


_LONG_AGO = _LastHeard(listened_ms=-(1 << 60), source_time=0)


@dataclass(frozen=True)
class _Silence:
    source: str
    manufacturer: str | None
    hours_overdue: float  # negative within the limit, and NaN out of season
    limit_ms: float
    day: date


class SilenceMonitor:
    def __init__(self, checkpoint: Checkpoint, records: LiveRecords) -> None:
        self._checkpoint = checkpoint
        self._listened_ms = 0  # the time since this process began in which messages could have come
        self._last_heard = {
            _Origin(source, _default_manufacturer(records, source)): _LastHeard(0, clock.time)
            for source, clock in checkpoint.clocks.items()
        }
        checkpoint.silences = [finding for finding in checkpoint.silences if finding.source in checkpoint.clocks]
        self._reported = {_Origin(str(finding.source), finding.manufacturer) for finding in checkpoint.silences}
        self._last_heard |= dict.fromkeys(self._reported, _LONG_AGO)  # a restart does not clear a finding

    def note_records(self, records: LiveRecords, source: str, new: pa.Table) -> None:
        """End the silence of each manufacturer that the `new` records of a source come from."""
        without_values = new.select([field.name for field in new.schema if not pa.types.is_floating(field.type)])
        _, stated_devices = sort_records(without_values, records.ranks)
        devices = records.roster.describe(stated_devices, records.feeds[source], date.today())
        manufacturers = {_default_manufacturer(records, source), *pc.unique(devices["manufacturer"]).to_pylist()}
        heard = _LastHeard(self._listened_ms, self._checkpoint.clocks[source].time)
        for manufacturer in manufacturers:
            self._last_heard[_Origin(source, manufacturer)] = heard

    def check(self, program: Program, listening_ms: int, now: int) -> list[OutgoingMessage]:
        """Update the checkpoint's silences, and return the messages about those that are new or have cleared.

        `listening_ms` is the time since the last check in which messages could have come.
        """
        self._listened_ms += listening_ms
        # A source is watched as a whole only until one of its manufacturers is known.
        sources_with_manufacturers = {origin.source for origin in self._last_heard if origin.manufacturer}
        silences = [
            self._measure(origin, program, now)
            for origin in self._last_heard
            if origin.manufacturer or origin.source not in sources_with_manufacturers
        ]
        overdue = {_Origin(silence.source, silence.manufacturer) for silence in silences if silence.hours_overdue > 0}
        if overdue == self._reported:  # Great Expectations is too slow to be asked several times a second
            return []
        findings = to_findings(_judge(silences, program), ())
        messages = report_changes(self._checkpoint.silences, findings)
        self._checkpoint.silences, self._reported = findings, overdue
        return messages

    def _measure(self, origin: _Origin, program: Program, now: int) -> _Silence:
        last_heard, source_time = self._last_heard[origin], self._checkpoint.clocks[origin.source].time
        by_wall_clock = self._listened_ms - last_heard.listened_ms
        by_source_clock = source_time - last_heard.source_time if last_heard.source_time else 0
        limit_ms, day = _silence_limit_ms(program, origin.source), day_of(source_time or now, program.timezone)
        overdue_ms = max(by_wall_clock, by_source_clock) - limit_ms
        hours_overdue = overdue_ms / HOUR if is_in_season(program, day) else math.nan
        return _Silence(origin.source, origin.manufacturer, hours_overdue, limit_ms, day)


def _default_manufacturer(records: LiveRecords, source: str) -> str | None:
    """The manufacturer that the source's settings or its connector name, as the program spells it."""
    manufacturer = records.feeds[source].manufacturer
    return manufacturer and records.roster.spell(manufacturer)


def _silence_limit_ms(program: Program, source: str) -> float:
    if max_age_hours := program.source(source).max_age_hours:
        return max_age_hours * HOUR
    return program.mqtt.silence_minutes * MINUTE if program.mqtt else 0


def _judge(silences: list[_Silence], program: Program) -> list[Verdict]:
    verdicts = []
    for check, _, row in find_failing_rows({ProfileTable.SOURCES: pd.DataFrame(silences)}, program, Validator()):
        silence = silences[row]
        verdict = Verdict(
            check=check.name,
            severity=check.severity,
            manufacturer=silence.manufacturer,
            source=silence.source,
            first_day=silence.day,
            last_day=silence.day,
            detail=f"no message for {_duration_in_words(silence.limit_ms)}",
        )
        verdicts.append(apply_waivers(verdict, program))
    return verdicts


def _duration_in_words(milliseconds: float) -> str:
    if minutes := round(milliseconds / MINUTE):
        return count_in_words(minutes, "minute")
    return count_in_words(round(milliseconds / SECOND), "second")

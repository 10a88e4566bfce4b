"""Findings as they come and go: those of the day so far, and manufacturers that have fallen silent."""

from __future__ import annotations

import json
import logging
import math
from collections.abc import Sequence
from datetime import date
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.conversion.rows import sort_records
from quarterhour.expectations.checks.declaration import ProfileTable
from quarterhour.expectations.findings import to_findings
from quarterhour.expectations.gate import Judgement
from quarterhour.expectations.validator import Validator
from quarterhour.expectations.verdicts import failing_rows, waived
from quarterhour.pipelines.stream.publish.checkpoint import Checkpoint
from quarterhour.pipelines.stream.publish.records import LiveRecords
from quarterhour.schemas.arrays import text_or_none
from quarterhour.schemas.clock import HOUR, MINUTE, SECOND, day_of
from quarterhour.schemas.due import is_in_season
from quarterhour.schemas.findings import Finding, Verdict
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import count_in_words

log = logging.getLogger("quarterhour.stream")
TOPIC = "quarterhour/findings"
DAYS_REMEMBERED = 7
Message = tuple[str, bytes]


def review_day(checkpoint: Checkpoint, day: date, judgement: Judgement | None, program: Program) -> list[Message]:
    """Bring the checkpoint's findings and open holds up to a day's verdicts."""
    findings = to_findings(judgement.verdicts if judgement else [], program.suites)
    messages = _differences([finding for finding in checkpoint.findings if finding.first_day == day], findings)
    others = [finding for finding in checkpoint.findings if finding.first_day != day]
    recent = sorted({finding.first_day for finding in others})[-DAYS_REMEMBERED:]
    checkpoint.findings = [*(finding for finding in others if finding.first_day in recent), *findings]
    if judgement:
        holds = {key: notes.open_holds for key, notes in judgement.notes.fleets.items()}
        checkpoint.open_holds = dict(sorted((checkpoint.open_holds | {day: holds}).items())[-DAYS_REMEMBERED:])
    return messages


class Silences:
    """How long each manufacturer of each source has been quiet: on the wall clock, or in a replay on the source's."""

    def __init__(self, checkpoint: Checkpoint, seen: LiveRecords) -> None:
        self._checkpoint = checkpoint
        self._connected = 0  # milliseconds, since this process began
        self._heard: dict[tuple[str, str | None], tuple[int, int]] = {}  # `_connected` and the source's clock, then
        for name, clock in checkpoint.clocks.items():
            maker = seen.feeds[name].manufacturer
            self._heard[name, maker and seen.roster.spell(maker)] = (0, clock.time)
        checkpoint.silences = [finding for finding in checkpoint.silences if finding.source in checkpoint.clocks]
        self._reported = {(str(finding.source), finding.manufacturer) for finding in checkpoint.silences}
        self._heard |= dict.fromkeys(self._reported, (-(1 << 60), 0))

    def hear(self, seen: LiveRecords, source: str, records: pa.Table) -> None:
        keys = records.select(
            [name for name in records.column_names if not pa.types.is_floating(records.schema.field(name).type)]
        )
        described = seen.roster.describe(sort_records(keys, seen.ranks)[1], seen.feeds[source], date.today())
        own = seen.feeds[source].manufacturer
        for maker in {own and seen.roster.spell(own), *pc.unique(described["manufacturer"]).to_pylist()}:
            self._heard[source, maker] = (self._connected, self._checkpoint.clocks[source].time)

    def review(self, program: Program, connected: int, now: int) -> list[Message]:
        """`connected` is the time since the last review in which messages could have come."""
        self._connected += connected
        rows: list[dict[str, Any]] = []
        for (name, maker), (heard, clock_then) in self._heard.items():
            hours = program.source(name).max_age_hours
            limit = hours * HOUR if hours else program.mqtt.silence_minutes * MINUTE if program.mqtt else 0
            clock = self._checkpoint.clocks[name].time
            silence, day = (
                max(self._connected - heard, clock - (clock_then or clock)),
                day_of(clock or now, program.timezone),
            )
            overdue = (silence - limit) / HOUR if is_in_season(program, day) else math.nan
            rows.append({"source": name, "manufacturer": maker, "hours_overdue": overdue, "limit": limit, "day": day})
        named = {row["source"] for row in rows if row["manufacturer"]}
        rows = [row for row in rows if row["manufacturer"] or row["source"] not in named]
        stale = {(str(row["source"]), text_or_none(row["manufacturer"])) for row in rows if row["hours_overdue"] > 0}
        if stale == self._reported:
            return []
        verdicts = []
        for check, _, position in failing_rows({ProfileTable.SOURCES: pd.DataFrame(rows)}, program, Validator()):
            row = rows[position]
            day, minutes = row["day"], round(row["limit"] / MINUTE)
            length = (
                count_in_words(minutes, "minute") if minutes else count_in_words(round(row["limit"] / SECOND), "second")
            )
            about = {"manufacturer": row["manufacturer"], "source": row["source"], "detail": f"no message for {length}"}
            verdicts.append(
                waived(
                    Verdict(check=check.name, severity=check.severity, first_day=day, last_day=day, **about), program
                )
            )
        findings = to_findings(verdicts, ())
        messages = _differences(self._checkpoint.silences, findings)
        self._checkpoint.silences, self._reported = findings, stale
        return messages


def _differences(before: Sequence[Finding], after: Sequence[Finding]) -> list[Message]:
    messages = []
    for status, these, those in (("cleared", before, after), ("new", after, before)):
        subjects = {finding.subject for finding in those}
        for finding in (finding for finding in these if finding.subject not in subjects):
            log.info("%s %s %s: %s", status.capitalize(), finding.severity, finding.check, finding.message)
            messages.append((TOPIC, json.dumps({"status": status} | finding.model_dump(mode="json")).encode()))
    return messages

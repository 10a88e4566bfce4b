"""Judge the day so far with the backfill's gate, against the history that backfills have stored."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date, timedelta

import pyarrow as pa

from quarterhour.expectations.gate import Judgement, judge_days
from quarterhour.expectations.history.past import FORGET_AFTER_DAYS, OpenHold, stored_past
from quarterhour.expectations.validator import RepeatingValidator
from quarterhour.expectations.verdicts import with_events_at_risk
from quarterhour.pipelines.stream.publish.backfilled import is_written_by_stream
from quarterhour.pipelines.stream.publish.checkpoint import Checkpoint
from quarterhour.pipelines.stream.publish.checks.dropouts import DropoutCheck
from quarterhour.pipelines.stream.publish.records import LiveRecords
from quarterhour.schemas.clock import day_window
from quarterhour.store.layout import Store


class LiveGate:
    """The history is read once, so a new gate is needed whenever the stream's `LiveRecords` are replaced."""

    def __init__(self, store: Store, records: LiveRecords, checkpoint: Checkpoint) -> None:
        self._store, self._records, self._checkpoint = store, records, checkpoint
        summary_folders = records.manifest.summary_folders(store)
        self._past = stored_past(records.program.timezone, summary_folders)
        self._past.add_saved(summary_folders)
        self._validator = RepeatingValidator()
        self._dropouts = DropoutCheck(records.program, self._past, summary_folders, self._validator)

    def judge(self, day: date, profile: pa.Table, until: Mapping[str, int]) -> Judgement:
        """Judge a day's profile, which must have at least one device.

        `until` has, for each source with a topic, the time at which its intervals end so far.
        """
        program, roster, events = self._records.program, self._records.roster, self._records.reference.events
        past = self._past.for_one_day(day, self._holds_open_before(day))
        end_of_day = day_window(day, program.timezone).end
        unfinished_sources = [source for source, end in until.items() if end < end_of_day]
        judgement = judge_days({day: profile}, program, roster, events, past, self._validator, unfinished_sources)[day]
        for dropout in self._dropouts.judge(day, profile, self._checkpoint.closed_until):
            judgement.verdicts.append(with_events_at_risk(dropout, events, roster, program.timezone))
        return judgement

    def _holds_open_before(self, day: date) -> dict[str, dict[str, OpenHold]]:
        """By fleet and rule, the holds that the stream left open on earlier days that no backfill has judged since."""
        too_long_ago = day - timedelta(days=FORGET_AFTER_DAYS)
        last_backfilled_day = max(self._past.days_before(day, FORGET_AFTER_DAYS), default=too_long_ago)
        holds: dict[str, dict[str, OpenHold]] = {}
        for earlier_day, holds_by_fleet in sorted(self._checkpoint.open_holds.items()):
            if last_backfilled_day <= earlier_day < day and is_written_by_stream(self._store, earlier_day):
                holds |= holds_by_fleet
        return holds

"""Judge the day so far against the history that backfills have stored."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.expectations.checks.declaration import ProfileTable
from quarterhour.expectations.gate import Judgement, judge_days
from quarterhour.expectations.history.past import FORGET_AFTER_DAYS, OpenHold, stored_past
from quarterhour.expectations.profiles.coverage import GAP, USUAL_DAYS, shortfall
from quarterhour.expectations.profiles.devices import slot_matrix
from quarterhour.expectations.validator import RepeatingValidator
from quarterhour.expectations.verdicts import failing_rows, waived, with_events_at_risk
from quarterhour.pipelines.stream.publish.backfilled import is_live
from quarterhour.pipelines.stream.publish.checkpoint import Checkpoint
from quarterhour.pipelines.stream.publish.records import LiveRecords
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import MOST_SLOTS, QUARTER, day_window
from quarterhour.schemas.findings import DEVICES_REPORTING, Evidence, Verdict
from quarterhour.store.layout import Store
from quarterhour.store.state.days import DayTable

LEAST_SLOTS = 2  # so that an outage is known within half an hour


class LiveMemory:
    """Good until the store's manifest or the program changes."""

    def __init__(self, store: Store, seen: LiveRecords) -> None:
        self._store = store
        self._folders, self._zone = seen.manifest.folders(store), seen.program.timezone
        self._past = stored_past(self._zone, self._folders)
        self._past.add_saved(self._folders)
        self._validator = RepeatingValidator()
        self._usual: dict[date, dict[str, list[Array]]] = {}

    def judge(
        self, day: date, profile: pa.Table, seen: LiveRecords, state: Checkpoint, until: Mapping[str, int]
    ) -> Judgement:
        """`profile` has at least one device. `until` is where the intervals of each source with a topic end."""
        past, events = self._past.for_one_day(day, self._open_holds(day, state)), seen.reference.events
        unfinished = [name for name, end in until.items() if end < day_window(day, self._zone).end]
        judgement = judge_days({day: profile}, seen.program, seen.roster, events, past, self._validator, unfinished)[
            day
        ]
        for dropout in self._dropouts(day, profile, seen, state):
            judgement.verdicts.append(with_events_at_risk(dropout, events, seen.roster, self._zone))
        return judgement

    def _open_holds(self, day: date, state: Checkpoint) -> dict[str, dict[str, OpenHold]]:
        """By fleet, the holds that the stream left open before a day, unless a backfill has judged that far since."""
        backfilled = max(
            self._past.days_before(day, FORGET_AFTER_DAYS), default=day - timedelta(days=FORGET_AFTER_DAYS)
        )
        holds: dict[str, dict[str, OpenHold]] = {}
        for earlier in sorted(state.open_holds):
            if backfilled <= earlier < day and is_live(self._store, earlier):
                holds |= state.open_holds[earlier]
        return holds

    def _dropouts(self, day: date, profile: pa.Table, seen: LiveRecords, state: Checkpoint) -> Iterator[Verdict]:
        """Of the manufacturers that stream. A gap counts too: while it lasts, nobody knows how long it will be."""
        window, limits, rows = day_window(day, self._zone), seen.program.thresholds, []
        for name, clock in state.clocks.items():
            arrived = (min(clock.closed, window.end) - window.start) // QUARTER
            own = profile.filter(pc.equal(profile["source"], name))
            for maker in pc.unique(own["manufacturer"]).drop_null().to_pylist() if arrived > 0 else ():
                counts = slot_matrix(profile.filter(pc.equal(profile["manufacturer"], maker))["observed_slots"]).sum(
                    axis=0
                )
                began = int(np.flatnonzero(counts)[0])  # a stream that is started at noon has missed nothing
                earlier = [
                    np.where(np.arange(MOST_SLOTS) < began, 0, then) for then in self._usual_before(day).get(maker, [])
                ]
                if len((found := shortfall(counts, earlier, arrived, limits)).slots) >= LEAST_SLOTS:
                    measures = {"hours": 0, "missing": min(found.missing, GAP - 0.01), "usual_devices": found.devices}
                    evidence = Evidence.of(day, DEVICES_REPORTING, found.usual[:arrived], counts[:arrived])
                    rows.append(
                        measures
                        | {
                            "about": {
                                "manufacturer": maker,
                                "source": name,
                                "detail": found.in_words,
                                "evidence": evidence,
                            }
                        }
                    )
        if rows:
            for check, _, row in failing_rows(
                {ProfileTable.COVERAGE: pd.DataFrame(rows)}, seen.program, self._validator
            ):
                about: Any = rows[row]["about"]
                yield waived(
                    Verdict(check=check.name, severity=check.severity, first_day=day, last_day=day, **about),
                    seen.program,
                )

    def _usual_before(self, day: date) -> dict[str, list[Array]]:
        if day not in self._usual:
            self._usual = {day: defaultdict(list)}
            for earlier in self._past.days_before(day, FORGET_AFTER_DAYS)[-USUAL_DAYS:]:
                counts = defaultdict[str, Array](lambda: np.zeros(MOST_SLOTS, int))
                for row in DayTable.MANUFACTURERS.read(
                    self._folders[earlier], ["manufacturer", "devices_by_slot"]
                ).to_pylist():
                    counts[row["manufacturer"]] += row["devices_by_slot"]
                for maker, of_day in counts.items():
                    self._usual[day][maker].append(of_day)
        return self._usual[day]

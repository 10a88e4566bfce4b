"""A worker's task: split a converted day into the intervals that pass and the intervals that the gate holds."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date

from quarterhour.expectations.holds import apply_holds
from quarterhour.pipelines.backfill.workers.day_folder import DayFolder
from quarterhour.pipelines.backfill.workers.job import Job
from quarterhour.schemas.arrays import concat_tables
from quarterhour.schemas.findings import Verdict
from quarterhour.store.dataset import read_intervals, write_intervals
from quarterhour.store.state.days import DayTable, sum_loads


@dataclass(frozen=True)
class DayHolds:
    """A day, and its verdicts that hold some intervals back."""

    day: date
    verdicts: list[Verdict]

    @property
    def name(self) -> str:
        return str(self.day)


def hold_back(holds: DayHolds, job: Job) -> str:
    """Write the day's passed and held intervals, and sum its loads again without the held ones. Returns the day."""
    folder, loads = DayFolder.of(job.store, holds.day), []
    folder.passed.mkdir(exist_ok=True)
    for path in sorted(folder.unchecked.glob("*.parquet")):
        passed, held = apply_holds(read_intervals(path), holds.verdicts)
        for table, destination in ((passed, folder.passed), (held, folder.held)):
            if table.num_rows:
                write_intervals(table, destination / path.name, folder.path)
        loads.append(sum_loads(passed, job.program.timezone))
    DayTable.LOADS.write(folder.summaries, concat_tables(loads), durable=False)
    job.mark_finished(holds.name)
    return holds.name

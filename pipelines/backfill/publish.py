"""Move checked days into the published datasets, and record them in the manifest."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from quarterhour.pipelines.backfill.convert import DayFolder
from quarterhour.pipelines.backfill.plan import Plan
from quarterhour.pipelines.backfill.run import Run
from quarterhour.schemas.clock import to_day_number
from quarterhour.schemas.vocabulary import count
from quarterhour.store.dataset import count_rows, publish_day
from quarterhour.store.disk import sync, unique_name
from quarterhour.store.state.manifest import DayEntry, FileEntry


@dataclass(frozen=True)
class Change:
    passed_before: int
    passed: int = 0
    held: int = 0


def publish_days(run: Run, plan: Plan) -> dict[date, Change]:
    """The manifest already marks these days as unfinished, so stopping at any point leaves them to the next run."""
    store, manifest, changes = run.store, run.manifest, {}
    before = {day: entry.passed for day, entry in manifest.days.items()}
    for day in plan.to_remove:
        publish_day(store, day, None, None)
        manifest.days.pop(day, None)
        changes[day] = Change(before.get(day, 0))
    for day, inputs in plan.to_convert.items():
        folder, name = DayFolder.of(store, day), f"{day}-{unique_name()}"
        passed = folder.passed if folder.passed.exists() else folder.ungated
        change = changes[day] = Change(before.get(day, 0), count_rows(passed), count_rows(folder.held))
        publish_day(store, day, passed, folder.held)
        folder.summaries.rename(store.days / name)
        manifest.days[day] = DayEntry(
            folder=name, inputs=inputs, roster="", published="", passed=change.passed, held=change.held
        )
    on_disk = store.published()
    for day in (*plan.to_convert, *plan.to_recheck):
        manifest.days[day].roster, manifest.days[day].published = plan.roster, on_disk.get(day, "")
    manifest.published_until = dict(plan.context.horizons)
    sync(store.days)
    manifest.save(store)
    return changes


def warn_of_losses(run: Run, withdrawn: Sequence[FileEntry], changes: Mapping[date, Change]) -> None:
    """Tell of files whose going left a day with fewer published intervals."""
    lost = {to_day_number(day): c.passed_before - c.passed for day, c in changes.items() if c.passed < c.passed_before}
    causes = [file for file in withdrawn if any(first <= day <= last for first, last in file.days for day in lost)]
    if causes:
        names = ", ".join(file.label for file in causes[:3]) + (
            f" and {len(causes) - 3:,} more" if len(causes) > 3 else ""
        )
        run.voice.warn(
            f"{count(sum(lost.values()), 'published interval')} on {count(len(lost), 'day')} left the store, because "
            f"{names} {'was' if len(causes) == 1 else 'were'} removed or can no longer be read"
        )

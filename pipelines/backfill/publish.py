"""Move checked days into the published datasets, and record them in the manifest."""

from __future__ import annotations

from quarterhour.expectations.holds import hold_key
from quarterhour.pipelines.backfill.convert import DayFolder
from quarterhour.pipelines.backfill.plan import Plan
from quarterhour.pipelines.backfill.run import Run
from quarterhour.store.dataset import count_rows, publish_day
from quarterhour.store.disk import sync, sync_folders, unique_name
from quarterhour.store.state.manifest import DayEntry


def publish_days(run: Run, plan: Plan) -> None:
    """The manifest already marks these days as unfinished, so stopping at any point leaves them to the next run."""
    store, manifest = run.store, run.manifest
    sync_folders([DayFolder.of(store, day).summaries for day in plan.to_convert])
    manifest.touch(store)  # first, in case this is killed part of the way
    for day in plan.to_remove:
        publish_day(store, day, None, None)
        manifest.days.pop(day, None)
    for day, inputs in plan.to_convert.items():
        folder, name = DayFolder.of(store, day), f"{day}-{unique_name()}"
        passed = folder.passed if folder.passed.exists() else folder.ungated
        counts = count_rows(passed), count_rows(folder.held)
        publish_day(store, day, passed, folder.held)
        folder.summaries.rename(store.days / name)
        manifest.days[day] = DayEntry(
            folder=name, inputs=inputs, roster="", published="", passed=counts[0], held=counts[1]
        )
    on_disk = store.published()
    for day, judged in plan.to_judge.items():
        entry = manifest.days[day]
        entry.roster, entry.judged, entry.holds = plan.roster, judged, hold_key(plan.holds.get(day, []))
        if day in plan.to_convert:
            entry.published = on_disk.get(day, "")
    manifest.published_until = dict(plan.context.horizons)
    sync(store.days)
    manifest.save(store)

"""Move checked days into the published datasets, and record them in the manifest."""

from __future__ import annotations

from quarterhour.expectations.holds import digest_of_holds
from quarterhour.pipelines.backfill.plan.days import Plan
from quarterhour.pipelines.backfill.run import Run
from quarterhour.pipelines.backfill.workers.day_folder import DayFolder
from quarterhour.store.dataset import count_rows, publish_day
from quarterhour.store.disk import sync, sync_folders, unique_name
from quarterhour.store.state.manifest import DayEntry


def publish_days(run: Run, plan: Plan) -> None:
    """Swap each converted day's files into place, remove the days that have no records, and save the manifest.

    The saved manifest already marks these days as unfinished. If the run stops part of the way, the next redoes them.
    """
    store, manifest = run.store, run.manifest
    sync_folders([DayFolder.of(store, day).summaries for day in plan.to_convert])
    manifest.touch(store)  # this makes a running stream look at the store again, even if the run is killed below
    for day in plan.to_remove:
        publish_day(store, day, None, None)
        manifest.days.pop(day, None)
    for day, inputs_digest in plan.to_convert.items():
        folder, summaries_name = DayFolder.of(store, day), f"{day}-{unique_name()}"
        passed_folder = folder.passed if folder.passed.exists() else folder.unchecked
        passed_count, held_count = count_rows(passed_folder), count_rows(folder.held)
        publish_day(store, day, passed_folder, folder.held)
        folder.summaries.rename(store.days / summaries_name)
        manifest.days[day] = DayEntry(
            folder=summaries_name, inputs=inputs_digest, roster="", published="", passed=passed_count, held=held_count
        )
    published_digests = store.published_digests()
    for day, gate_digest in plan.to_judge.items():
        entry = manifest.days[day]
        entry.roster = plan.roster_digest
        entry.judged = gate_digest
        entry.holds = digest_of_holds(plan.holds.get(day, []))
        if day in plan.to_convert:
            entry.published = published_digests.get(day, "")
    manifest.published_until = dict(plan.context.horizons)
    sync(store.days)
    manifest.save(store)

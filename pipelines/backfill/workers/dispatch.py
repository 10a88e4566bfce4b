"""Run the backfill's transforms on the runner that the user chose, and show their progress."""

from __future__ import annotations

import os
import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from typing import Any

from quarterhour.conversion.convert import Context
from quarterhour.expectations import gx
from quarterhour.pipelines.backfill.convert import Partition
from quarterhour.pipelines.backfill.hold import Hold
from quarterhour.pipelines.backfill.run import Run
from quarterhour.pipelines.backfill.workers.job import FAILURE, Job
from quarterhour.pipelines.beam_options import import_beam, pipeline_options
from quarterhour.pipelines.staging.bundle import Bundle, BundleResult
from quarterhour.reports.pages import charts
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.findings import Verdict
from quarterhour.store.disk import unique_name

MOST_THREADS = 8  # each holds a partition in memory


class Workers:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._loading: threading.Thread | None = None

    def read(self, bundles: Sequence[Bundle]) -> list[BundleResult]:
        return self._execute("ReadBundles", "Reading", bundles)

    def convert(self, partitions: Sequence[Partition], context: Context) -> None:
        self._execute("ConvertDays", "Converting", partitions, context)

    def hold(self, holds: Mapping[date, list[Verdict]]) -> None:
        self._execute("HoldBack", "Holding back", [Hold(day, verdicts) for day, verdicts in holds.items()])

    def wait_for_imports(self) -> None:
        if self._loading:
            self._loading.join()

    def _execute(self, transform: str, step: str, tasks: Sequence[Any], context: Context | None = None) -> list[Any]:
        if not tasks:
            return []
        run, beam = self._run, import_beam()
        from quarterhour.pipelines.backfill.workers import transforms

        job = Job(run.store.work / unique_name(), run.program, run.store, context)
        job.save()
        try:
            pipeline = beam.Pipeline(options=pipeline_options(run.options.beam, min(MOST_THREADS, _cores())))
        except (ValueError, ImportError) as error:
            raise QuarterhourError(f"Beam cannot use these options ({str(error)[:300]})") from None
        _ = pipeline | beam.Create(tasks) | getattr(transforms, transform)(job.path)
        with self._showing(step, job, len(tasks)), _explaining_failures(bool(run.options.beam)):
            result = pipeline.run()
            try:
                result.wait_until_finish()
            finally:
                if client := getattr(result, "client", None):  # Dask's
                    client.close()
            workers, results = zip(*(job.result(task.name) for task in tasks), strict=True)
        if run.options.beam:
            run.log.info(f"{step} ran in {', '.join(sorted(set(workers)))}")
        return list(results)

    @contextmanager
    def _showing(self, step: str, job: Job, total: int) -> Iterator[None]:
        """Count finished tasks, and use the wait to import Great Expectations and Matplotlib."""
        is_over = threading.Event()

        def watch() -> None:
            while not is_over.wait(0.5):
                self._run.log.progress(step, min(job.count_finished(), total - 1), total)

        def load() -> None:
            with suppress(Exception):  # the gate will meet it again, and report it
                gx.load()
                charts.load()

        if not self._loading:
            self._loading = threading.Thread(target=load, daemon=True)
            self._loading.start()
        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            is_over.set()
            watcher.join()
        self._run.log.progress(step, total, total)


@contextmanager
def _explaining_failures(has_options: bool) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if marked := re.findall(FAILURE.format("(.+?)"), str(error)):
            fix = "Nothing half-done was published. Run the backfill again once this is put right."
            raise QuarterhourError(f"a task failed: {marked[-1].rstrip('.')}", fix) from None
        if has_options:
            cause = f"the runner failed ({type(error).__name__}: {''.join(str(error).strip().splitlines()[-1:])})"
            raise QuarterhourError(cause, "Check the options after '--', and that the cluster is up.") from None
        raise


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

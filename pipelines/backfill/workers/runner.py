"""Run each of the backfill's transforms as a pipeline on the runner that the user chose, and show its progress.

Beam is imported only once there is a task, because that takes seconds and a run may only have days to judge again.
"""

from __future__ import annotations

import os
import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from typing import TYPE_CHECKING

from quarterhour.conversion.convert import ConversionContext
from quarterhour.expectations import gx
from quarterhour.pipelines.backfill.run import Run
from quarterhour.pipelines.backfill.workers.convert import Partition
from quarterhour.pipelines.backfill.workers.hold import DayHolds
from quarterhour.pipelines.backfill.workers.job import FAILURE_MARKER, FinishedTask, Job
from quarterhour.pipelines.beam_options import pipeline_options, root_logger_kept
from quarterhour.pipelines.staging.bundle import Bundle, BundleResult
from quarterhour.reports.pages import charts
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.findings import Verdict
from quarterhour.store.disk import unique_name

if TYPE_CHECKING:
    from quarterhour.pipelines.backfill.workers.transforms import JobTransform

MOST_THREADS = 8  # each thread has a whole partition in memory
PROGRESS_SECONDS = 0.5  # between two counts of the finished tasks
MOST_QUOTED_CHARACTERS = 300  # of Beam's own message about its options


class Workers:
    """Runs the steps that can be spread over threads or a cluster. Each method returns when its step is done."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._importing: threading.Thread | None = None

    def read(self, bundles: Sequence[Bundle]) -> list[BundleResult]:
        if not bundles:
            return []
        with root_logger_kept():
            from quarterhour.pipelines.backfill.workers.transforms import ReadBundles

            finished = self._execute(ReadBundles, "Reading", bundles)
        return [task.bundle_result for task in finished if task.bundle_result]

    def convert(self, partitions: Sequence[Partition], context: ConversionContext) -> None:
        if partitions:
            with root_logger_kept():
                from quarterhour.pipelines.backfill.workers.transforms import ConvertDays

                self._execute(ConvertDays, "Converting", partitions, context)

    def hold(self, holds: Mapping[date, list[Verdict]]) -> None:
        if holds:
            with root_logger_kept():
                from quarterhour.pipelines.backfill.workers.transforms import HoldBack

                self._execute(HoldBack, "Holding back", [DayHolds(day, verdicts) for day, verdicts in holds.items()])

    def wait_for_imports(self) -> None:
        """Wait until Great Expectations and Matplotlib, which load while the workers run, are ready."""
        if self._importing:
            self._importing.join()

    def _execute(
        self,
        transform: type[JobTransform],
        step_name: str,
        tasks: Sequence[Bundle | Partition | DayHolds],
        context: ConversionContext | None = None,
    ) -> list[FinishedTask]:
        import apache_beam as beam

        run = self._run
        job = Job(run.store.work / unique_name(), run.program, run.store, context)
        job.save()
        try:
            pipeline = beam.Pipeline(options=pipeline_options(run.options.beam, min(MOST_THREADS, _usable_cores())))
        except (ValueError, ImportError) as error:
            raise QuarterhourError(f"Beam cannot use these options ({str(error)[:MOST_QUOTED_CHARACTERS]})") from None
        _ = pipeline | beam.Create(tasks) | transform(job.path)
        self._begin_imports()
        with self._showing_progress(step_name, job, len(tasks)), _explaining_failures(bool(run.options.beam)):
            result = pipeline.run()
            try:
                result.wait_until_finish()
            finally:
                if dask_client := getattr(result, "client", None):
                    dask_client.close()
            finished = [job.finished_task(task.name) for task in tasks]
        if run.options.beam:
            run.log.info(f"{step_name} ran in {', '.join(sorted({task.worker for task in finished}))}")
        return finished

    def _begin_imports(self) -> None:
        """Use the wait for the workers to import Great Expectations and Matplotlib, which take seconds."""

        def import_libraries() -> None:
            with suppress(Exception):  # the step that needs the library meets the same failure, and reports it
                gx.load()
                charts.import_matplotlib()

        if not self._importing:
            self._importing = threading.Thread(target=import_libraries, daemon=True)
            self._importing.start()

    @contextmanager
    def _showing_progress(self, step_name: str, job: Job, task_count: int) -> Iterator[None]:
        is_over = threading.Event()

        def count_finished_tasks() -> None:
            while not is_over.wait(PROGRESS_SECONDS):
                self._run.log.progress(step_name, min(job.count_finished(), task_count - 1), task_count)

        counter = threading.Thread(target=count_finished_tasks, daemon=True)
        counter.start()
        try:
            yield
        finally:
            is_over.set()
            counter.join()
        self._run.log.progress(step_name, task_count, task_count)


@contextmanager
def _explaining_failures(has_beam_options: bool) -> Iterator[None]:
    """Turn a failure that a user can fix into a `QuarterhourError`.

    If the user gave Beam options, any other failure is put down to those. Without options it is a bug, and is raised.
    """
    try:
        yield
    except Exception as error:
        if marked_causes := re.findall(FAILURE_MARKER.format("(.+?)"), str(error)):
            fix = "Nothing half-done was published. Run the backfill again once this is put right."
            raise QuarterhourError(f"a task failed: {marked_causes[-1].rstrip('.')}", fix) from None
        if has_beam_options:
            last_line = "".join(str(error).strip().splitlines()[-1:])
            cause = f"the runner failed ({type(error).__name__}: {last_line})"
            raise QuarterhourError(cause, "Check the options after '--', and that the cluster is up.") from None
        raise


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

"""Run the backfill's graphs on the runner that the user chose, and show their progress."""

from __future__ import annotations

import logging
import os
import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from typing import Any

from quarterhour.conversion.convert import Context
from quarterhour.expectations import validator
from quarterhour.pipelines.converting import Hold, Partition
from quarterhour.pipelines.reading import Bundle, BundleResult
from quarterhour.pipelines.run import Run
from quarterhour.pipelines.tasks import FAILURE, Job
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.findings import Verdict
from quarterhour.store.disk import unique_name

MOST_THREADS = 8  # each holds a partition in memory
DASK_RUNNER = "apache_beam.runners.dask.dask_runner.DaskRunner"  # Beam does not know it by its short name


def import_beam() -> Any:
    """Beam warns on import about cloud packages that are not needed, and logs failures that we report ourselves."""
    logging.getLogger("apache_beam").setLevel(logging.CRITICAL)
    logging.getLogger().addFilter(lambda record: "apache_beam" not in record.pathname)
    import apache_beam

    return apache_beam


def pipeline_options(arguments: Sequence[str], threads: int) -> Any:
    """The user's options, after our defaults. Beam's own default runner would first try to download Prism."""
    import_beam()
    from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions

    runner = PipelineOptions(list(arguments)).view_as(StandardOptions).runner if arguments else None
    if "dask" not in (runner or "").lower():
        defaults = ["--runner=FnApiRunner", f"--direct_num_workers={threads}", "--direct_running_mode=in_memory"]
        return PipelineOptions([*defaults, *arguments])
    try:
        import apache_beam.runners.dask.dask_runner  # noqa: F401 (it declares the dask options)
        import distributed  # noqa: F401
    except ImportError:
        raise QuarterhourError("Dask is not installed", "Install Quarterhour with its 'dask' extra.") from None
    is_sized = any(argument.startswith(("--dask_partition_size", "--dask_npartitions")) for argument in arguments)
    return PipelineOptions([*arguments, *([] if is_sized else ["--dask_partition_size=1"]), f"--runner={DASK_RUNNER}"])


class Runner:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._loading: threading.Thread | None = None

    def read(self, bundles: Sequence[Bundle]) -> list[BundleResult]:
        return self._execute("read", "Reading", bundles)

    def convert(self, partitions: Sequence[Partition], context: Context) -> None:
        self._execute("convert", "Converting", partitions, context)

    def hold(self, holds: Mapping[date, list[Verdict]]) -> None:
        self._execute("hold", "Holding back", [Hold(day, verdicts) for day, verdicts in holds.items()])

    def wait_for_imports(self) -> None:
        if self._loading:
            self._loading.join()

    def _execute(self, graph: str, step: str, tasks: Sequence[Any], context: Context | None = None) -> list[Any]:
        if not tasks:
            return []
        run, beam = self._run, import_beam()
        from quarterhour.pipelines import graphs

        job = Job(run.store.work / f"{graph}-{unique_name()}", run.program, run.store, context)
        job.save()
        try:
            pipeline = beam.Pipeline(options=pipeline_options(run.options.beam, min(MOST_THREADS, _cores())))
        except (ValueError, ImportError) as error:
            raise QuarterhourError(f"Beam cannot use these options ({str(error)[:300]})") from None
        getattr(graphs, graph)(pipeline | beam.Create(tasks), job.path)
        with self._showing(step, job, len(tasks)), _explaining_failures(bool(run.options.beam)):
            result = pipeline.run()
            try:
                result.wait_until_finish()
            finally:
                if client := getattr(result, "client", None):  # Dask's
                    client.close()
            workers, results = zip(*(job.result(task.name) for task in tasks), strict=True)
        if run.options.beam:
            run.voice.say(f"{step} ran in {', '.join(sorted(set(workers)))}")
        return list(results)

    @contextmanager
    def _showing(self, step: str, job: Job, total: int) -> Iterator[None]:
        """Count finished tasks, and use the wait to import Great Expectations."""
        is_over = threading.Event()

        def watch() -> None:
            while not is_over.wait(0.5):
                self._run.voice.progress(step, min(job.count_finished(), total - 1), total)

        def load() -> None:
            with suppress(Exception):  # the gate will meet it again, and report it
                validator.load()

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
        self._run.voice.progress(step, total, total)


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

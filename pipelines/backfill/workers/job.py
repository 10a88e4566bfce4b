"""How a worker gets what all of a step's tasks share, and how it reports that a task is finished.

Both go through files in the store's work folder, because Beam has no way to return a pipeline's results to the program
that started it. Any task can safely run twice.
"""

from __future__ import annotations

import os
import pickle
import socket
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

from quarterhour.conversion.convert import ConversionContext
from quarterhour.pipelines.staging.bundle import BundleResult
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.model import Program
from quarterhour.store.disk import atomic_write
from quarterhour.store.layout import Store

# Runners wrap a task's exception in their own, so a failure that a user can fix is marked inside the message.
FAILURE_MARKER = "<<quarterhour: {}>>"

Element = TypeVar("Element")
Output = TypeVar("Output")


@dataclass(frozen=True)
class FinishedTask:
    worker: str  # the host and the process id
    bundle_result: BundleResult | None  # only a task that reads has one


@dataclass(frozen=True)
class Job:
    """What all tasks of one Beam pipeline share."""

    folder: Path
    program: Program
    store: Store
    context: ConversionContext | None = None  # only the tasks that convert need it

    @property
    def path(self) -> Path:
        return self.folder / "job"

    def save(self) -> None:
        self.folder.mkdir()
        self.path.write_bytes(pickle.dumps(self))

    def mark_finished(self, task_name: str, bundle_result: BundleResult | None = None) -> None:
        finished = FinishedTask(f"{socket.gethostname()}:{os.getpid()}", bundle_result)
        with atomic_write(self.folder / f"{task_name}.done", durable=False) as temporary:
            temporary.write_bytes(pickle.dumps(finished))

    def count_finished(self) -> int:
        return sum(1 for _ in self.folder.glob("*.done"))

    def finished_task(self, task_name: str) -> FinishedTask:
        finished: FinishedTask = pickle.loads((self.folder / f"{task_name}.done").read_bytes())
        return finished


def run_task(element: Element, task: Callable[[Element, Job], Output], job_path: Path) -> Output:
    """On a worker, call `task` with one element and the saved job."""
    try:
        return task(element, _load_job(job_path))
    except (OSError, QuarterhourError) as error:
        raise RuntimeError(FAILURE_MARKER.format(error)) from None


@lru_cache(maxsize=1)
def _load_job(path: Path) -> Job:
    try:
        job: Job = pickle.loads(path.read_bytes())
    except FileNotFoundError:
        fix = "Mount it at the same path on every worker."
        raise QuarterhourError("a worker cannot see the store", fix, path) from None
    return job

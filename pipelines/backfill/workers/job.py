"""How a worker gets what all tasks share, and hands back results. Any task can safely run twice."""

from __future__ import annotations

import os
import pickle
import socket
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from quarterhour.conversion.convert import Context
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.model import Program
from quarterhour.store.disk import replacing
from quarterhour.store.layout import Store

FAILURE = "<<quarterhour: {}>>"


@dataclass(frozen=True)
class Job:
    """One graph's run."""

    folder: Path
    program: Program
    store: Store
    context: Context | None = None

    @property
    def path(self) -> Path:
        return self.folder / "job"

    def save(self) -> None:
        self.folder.mkdir()
        self.path.write_bytes(pickle.dumps(self))

    def finish(self, task: str, result: object = None) -> None:
        with replacing(self.folder / f"{task}.done", durable=False) as temporary:
            temporary.write_bytes(pickle.dumps((f"{socket.gethostname()}:{os.getpid()}", result)))

    def count_finished(self) -> int:
        return sum(1 for _ in self.folder.glob("*.done"))

    def result(self, task: str) -> tuple[str, Any]:
        """The process that did a task, and what it found."""
        worker, result = pickle.loads((self.folder / f"{task}.done").read_bytes())
        return worker, result


def attempt(element: object, step: Callable[[Any, Job], object], job: Path) -> object:
    """Runners wrap exceptions in their own, so a failure that a user can fix is marked in the text."""
    try:
        return step(element, _load(job))
    except (OSError, QuarterhourError) as error:
        raise RuntimeError(FAILURE.format(error)) from None


@lru_cache(maxsize=1)
def _load(path: Path) -> Job:
    try:
        job: Job = pickle.loads(path.read_bytes())
    except FileNotFoundError:
        raise QuarterhourError(
            "a worker cannot see the store", "Mount it at the same path on every worker.", path
        ) from None
    return job

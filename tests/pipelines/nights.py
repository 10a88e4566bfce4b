"""Nightly runs on a changing inbox, each killed at a random point. The soak in benchmarks/ runs many more."""

import itertools
import multiprocessing
import os
import random
import signal
from pathlib import Path

from quarterhour.store import disk
from quarterhour.store.archive import intake
from quarterhour.store.archive.ledger import Ledger
from tests.helpers import Project, source, steady_day
from tests.pipelines.fleet import undisturbed


def survive_kills(folder, seed, kills):
    """Returns how many deliveries were made. Each must stand in the ledger once, and the last for a day must win."""
    chance, expected, delivered, killed = random.Random(seed), {}, [], 0
    project = Project(folder).program('archive = "archive"\n', source(connected_load_kw=2.5))
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload([__name__, "apache_beam", "great_expectations"])
    while killed < kills:
        for path in project.folder.glob("a/*"):
            if chance.random() < 0.5:
                path.unlink()
        for name in sorted(chance.sample(["latest", "x", "x (1)"], chance.randint(1, 2))):
            day, minutes = chance.randint(10, 13), 5 + len(delivered) / 100
            project.write(f"a/{name}.csv", steady_day(f"2021-08-{day}", minutes))
            expected[day] = round(4 * minutes, 6)
            delivered.append(f"a/{name}.csv")
        for _ in range(chance.randint(1, 2)):
            night = processes.Process(target=_backfill_until, args=(folder, chance.randint(0, 90)))
            night.start()
            night.join()
            assert night.exitcode in (0, -signal.SIGKILL)
            killed += night.exitcode != 0
        project.backfill()
        assert project.kwh_by_day() == expected
    assert [delivery.name for delivery in Ledger(folder / "archive").deliveries] == delivered
    assert project.contents() == undisturbed(project)
    return len(delivered)


def _backfill_until(folder, step):
    """SIGKILL comes before that many renames and syncs, which is where a run takes effect."""
    steps, intake.MIN_FILE_AGE_SECONDS = itertools.count(), 0

    def dying(real):
        return lambda *arguments: os.kill(os.getpid(), signal.SIGKILL) if next(steps) == step else real(*arguments)

    Path.rename, Path.replace, os.fsync, disk._exchange = map(
        dying, (Path.rename, Path.replace, os.fsync, disk._exchange)
    )
    Project(folder).backfill()

import fcntl

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.helpers")

from quarterhour.cli.tuning import tune_for_imports  # noqa: E402
from tests.helpers import Project, run  # noqa: E402
from tests.repeated_work import remember_results  # noqa: E402

_SHARED = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=60, derandomize=True, **_SHARED)
settings.register_profile("thorough", max_examples=1500, **_SHARED)  # pytest --hypothesis-profile thorough
settings.load_profile("quick")
tune_for_imports()  # as the command does


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture(scope="session")
def demo(tmp_path_factory, worker_id):
    """The backfilled demo, made once for all of pytest's workers. Tests leave it as it is."""
    shared = tmp_path_factory.getbasetemp() if worker_id == "master" else tmp_path_factory.getbasetemp().parent
    folder = shared / "demo"
    with (shared / "demo.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            outcome = run("demo", folder)
            assert outcome.status == 0
            assert outcome.out == f"{folder}/store/reports/latest.html\n"
    return Project(folder)


@pytest.fixture(scope="session", autouse=True)
def without_needless_waiting():
    """The archive takes a file in as soon as it is written, and repeated work is done once."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("quarterhour.store.archive.intake.MIN_FILE_AGE_SECONDS", 0)
        remember_results(patch)
        yield

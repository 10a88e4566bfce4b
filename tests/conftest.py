import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.helpers")

from tests.helpers import Project, run  # noqa: E402

_SHARED = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=60, derandomize=True, **_SHARED)
settings.register_profile("thorough", max_examples=1500, **_SHARED)  # pytest --hypothesis-profile thorough
settings.load_profile("quick")


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The backfilled demo. Tests leave it as it is."""
    folder = tmp_path_factory.mktemp("demo")
    outcome = run("demo", folder)
    assert (outcome.status, outcome.out) == (0, f"{folder}/store/reports/latest.html\n")
    return Project(folder)

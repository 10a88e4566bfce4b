from pathlib import Path

import pytest

from quarterhour.pipelines import code_version as module
from tests.helpers import ROOT
from tests.pipelines.fleet import write_fleet


@pytest.fixture
def upgrade(monkeypatch, tmp_path_factory):
    """Makes a change to the installed source, with the version number as it was."""
    patch, real = tmp_path_factory.mktemp("source") / "patch.py", module._source_files

    def apply():
        patch.write_text("FIXED = True\n")
        monkeypatch.setattr(
            module, "_source_files", lambda name: [*real(name), *([patch] if name.endswith("conversion") else [])]
        )
        module.code_version.cache_clear()

    yield apply
    module.code_version.cache_clear()


def test_a_change_to_the_source_has_every_file_read_and_every_day_computed_again(project, upgrade):
    write_fleet(project).backfill()
    assert "Nothing has changed" in project.backfill().err
    upgrade()
    told = project.backfill().err
    assert "from 7 files" in told
    assert "Computed 3 days" in told


def test_the_conversion_is_among_the_source_that_is_watched():
    assert ROOT / "conversion" / "shapes" / "states.py" in map(
        Path.resolve, module._source_files("quarterhour.conversion")
    )

"""A released store opens whole in every later release.

`format-1.zip` is a simulated program whose store has files, MQTT messages both sealed and still in SQLite, a held
interval, a rejected row, a sent report and aliases. Never write it again: a new format gets an archive of its own.
`format-2.zip` is the same program, with weather.
"""

import json
import zipfile
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from quarterhour.schemas.intervals import HELD, INTERVALS
from quarterhour.store.layout import FORMAT, Store


@pytest.fixture(params=range(1, FORMAT + 1))
def released(project, request):
    with zipfile.ZipFile(Path(__file__).with_name(f"format-{request.param}.zip")) as archive:
        archive.extractall(project.folder)
    return project


def assert_whole(project):
    assert project.intervals().groupby("device_id").kw.apply(list).to_dict() == {"filed": [1, 3], "live": [1, 2, 3]}
    assert list(project.held().held_by) == ["out_of_range"]
    assert list(project.intervals("--rejected").raw) in (["{not json"], ["..."])  # as released, or as rebuilt


def test_a_released_store_is_read_without_an_upgrade(released):
    assert_whole(released)
    assert released.run("report", "--anonymize").status == 0
    assert json.loads((released.store / "anonymous-key.json").read_text())["manufacturers"] == {"Frostline": "OEM A"}


@pytest.mark.parametrize("options", [[], ["--full"]])
def test_a_backfill_keeps_all_of_a_released_store(options, released):
    released.backfill(*options)
    assert_whole(released)
    assert [finding["status"] for finding in released.findings("out_of_range")] == ["ongoing"]


@pytest.mark.parametrize("released", [1], indirect=True)
@pytest.mark.parametrize("was_cut_short", [False, True])
def test_an_upgrade_leaves_one_schema_even_in_days_that_are_not_computed(released, was_cut_short):
    if was_cut_short:
        Store(released.store).write_format_file(is_upgrading=True)
    released.backfill("--from", "2030-01-01")
    for folder, schema in (("intervals", INTERVALS), ("held", HELD)):
        found = {tuple(pq.read_schema(path).names) for path in (released.store / folder).rglob("*.parquet")}
        assert found == {tuple(schema.names)}
    assert json.loads((released.store / "store.json").read_text()) == {"format": 2}
    assert_whole(released)

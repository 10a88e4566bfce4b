"""A released store opens whole in every later release.

`format-1.zip` is a simulated program whose store has files, MQTT messages both sealed and still in SQLite, a held
interval, a rejected row, a sent report and aliases. Never write it again: a new format gets an archive of its own.
"""

import json
import zipfile
from pathlib import Path

import pytest


@pytest.fixture
def released(project):
    with zipfile.ZipFile(Path(__file__).with_name("format-1.zip")) as archive:
        archive.extractall(project.folder)
    return project


def assert_whole(project):
    assert project.intervals().groupby("device_id").kw.apply(list).to_dict() == {"filed": [1, 3], "live": [1, 2, 3]}
    assert list(project.held().held_by) == ["out_of_range"]
    assert list(project.intervals("--rejected").raw) == ["{not json"]


def test_it_is_read_as_it_is(released):
    assert_whole(released)
    assert released.run("report", "--anonymize").status == 0
    assert json.loads((released.store / "anonymous-key.json").read_text())["manufacturers"] == {"Frostline": "OEM A"}


@pytest.mark.parametrize("options", [[], ["--full"]])
def test_a_backfill_keeps_all_of_it(options, released):
    released.backfill(*options)
    assert_whole(released)
    assert [finding["status"] for finding in released.findings("out_of_range")] == ["ongoing"]

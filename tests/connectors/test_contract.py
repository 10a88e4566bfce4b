"""What every connector must do. A new connector needs a folder in `fixtures/` and a line in `EXPECTED`."""

import gzip
import random
import shutil
import zipfile
from functools import cache
from pathlib import Path

import pytest

from quarterhour.connectors.registry import BUILT_IN
from tests.helpers import ZONE, run, source

FIXTURES = Path(__file__).parent / "fixtures"
# The device, and its kW from 14:00 New York time on, at a rating of 3 kW.
EXPECTED = {
    "runtime": ("007", [3, 1]),
    "energy": ("h1", [0.44, 0]),
    "state_change": ("w1", [3, 1]),
    "ecobee": ("411100002222", [3, 1.5]),
    "nest": ("N1", [3, 1]),
    "nest_events": ("N2", [3, 1]),
    "epa_thermostat": ("E1", [1, 1, 1, 1]),
    "lg_thinq": ("L1", [3, 1]),
    "ge_smarthq": ("G1", [3, 1]),
    "home_assistant": ("climate.den", [3, 1]),
    "cta2045": ("input", [0.4, 0.3]),
    "green_button": ("5550001", [2, -1]),
    "meter_download": ("7001234", [2, -1]),
    "nem12": ("NM00000001", [1, 1]),
    "frigidaire": ("F1", [3, 1]),
    "rheem_econet": ("R1", [0.5] * 4),
    "smartthings": ("S1", [0.8, 0.2]),
    "smartthings_states": ("S2", [3, 1]),
}
NEED_A_ZONE = {"runtime", "energy", "state_change", "ecobee", "cta2045", "meter_download", "rheem_econet"}
each_connector = pytest.mark.parametrize("name", BUILT_IN)


def copy_of(name, project):
    return next(shutil.copytree(FIXTURES / name, project.folder / name).glob("input.*"))


def convert(path, *options):
    return run("convert", path, "--load-kw", 3, "--timezone", ZONE, *options)


@cache
def clean_outcome(name):
    """What `convert` gives for a connector's fixture as it is. The tests share this run, and only read it."""
    return convert(next((FIXTURES / name).glob("input.*")))


@each_connector
def test_each_fixture_is_detected_and_gives_the_right_kw(name):
    outcome = clean_outcome(name)
    rows, (device, kw) = outcome.rows, EXPECTED[name]
    assert outcome.status == 0
    assert set(rows.source) == {name}
    assert set(rows.device_id) == {device}
    assert rows.interval_start[0] == "2021-08-12T18:00:00Z"
    assert list(rows.kw) == pytest.approx(kw)


@each_connector
def test_only_local_times_need_a_zone(name, project):
    outcome = run("convert", copy_of(name, project), "--load-kw", 3)
    if name in NEED_A_ZONE:
        assert outcome.refused("--timezone")
    else:
        assert outcome.out == clean_outcome(name).out


@each_connector
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_or_packed_gives_the_same(name, encoding, project):
    path = copy_of(name, project)
    clean = clean_outcome(name).out
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert convert(path).out == clean
    assert convert(project.write(f"{path}.gz", gzip.compress(path.read_bytes()))).out == clean
    with zipfile.ZipFile(project.folder / "download.zip", "w") as archive:
        for file in (FIXTURES / name).iterdir():
            archive.write(path.with_name(file.name), file.name)
    assert convert(project.folder / "download.zip").out == clean


@each_connector
@pytest.mark.parametrize("content", ["", "\n\n", "<html><body>Sign in</body></html>", "a,b\n1,2\n"])
def test_a_file_of_another_kind_is_refused_by_name(name, content, project):
    outcome = convert(project.write("other.csv", content), "--connector", name)
    assert outcome.refused("other.csv")
    assert "the connector failed" not in outcome.err


@each_connector
def test_a_damaged_file_never_trips_the_connector(name, project):
    path, chance = copy_of(name, project), random.Random(name)
    text = path.read_text()
    for _ in range(25):
        cut = chance.randrange(len(text))
        inserted, removed_characters = chance.choice(["", "\n", '"', ",", "x"]), chance.choice([1, 9, 999])
        path.write_text(text[:cut] + inserted + text[cut + removed_characters :])
        outcome = convert(path, "--connector", name)
        assert "the connector failed" not in outcome.err
        assert outcome.status == 0 or "error: " in outcome.err


def test_a_backfill_gives_what_convert_gives_and_accounts_for_every_row(project):
    for name in BUILT_IN:
        copy_of(name, project)
    project.program(*(source(name, name, files=f"{name}/input.*", connected_load_kw=3) for name in BUILT_IN)).backfill()
    stored = project.intervals().drop(columns="manufacturer")
    for name in BUILT_IN:
        converted = clean_outcome(name).rows.drop(columns="manufacturer").astype(stored.dtypes)
        as_csv = {"index": False, "float_format": "%g"}
        assert stored[stored.source == name].to_csv(**as_csv) == converted.to_csv(**as_csv)
    accounts = project.report["files"]
    assert len(accounts) == len(BUILT_IN)
    assert all(account["used"] for account in accounts)
    assert not any(account["pending"] for account in accounts)


@pytest.mark.parametrize("name", ["cta2045", "ecobee", "home_assistant"])
def test_a_title_above_a_manufacturers_table_changes_nothing(name, project):
    path = copy_of(name, project)
    path.write_text(f"Export of 12 August\n\n{path.read_text()}")
    outcome = convert(path)
    assert outcome.status == 0
    assert outcome.out == clean_outcome(name).out

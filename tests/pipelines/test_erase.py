import json
import shutil
import zipfile
from contextlib import closing

import pandas as pd
import pyarrow as pa
import pytest
import zstandard

from quarterhour.store.journal import Journal
from quarterhour.store.layout import Store
from tests.helpers import source, steady_day

SECRET = "customer-77"


def traces(project):
    """The files, of the archive and the store, that still have the id in any form that we write."""

    def content(path):
        if path.suffix == ".zst":
            return zstandard.ZstdDecompressor().stream_reader(path.read_bytes()).read()
        if path.suffix == ".xlsx":
            return b"".join(map(zipfile.ZipFile(path).read, zipfile.ZipFile(path).namelist()))
        if path.suffix in (".parquet", ".arrow"):
            rows = pd.read_parquet(path) if path.suffix == ".parquet" else pa.ipc.open_file(path).read_all().to_pandas()
            return str(rows.to_dict("list")).encode()
        return path.read_bytes()

    files = (path for path in project.folder.rglob("*") if path.is_file())
    return {path.relative_to(project.folder).parts[:2] for path in files if SECRET.encode() in content(path)}


@pytest.fixture
def stored(project):
    for day in (10, 11):
        project.write(f"a/{day}.csv", steady_day(f"2021-08-{day}", 5, ["t1", SECRET]) + f"{SECRET},never,1\n")
    project.program('archive = "archive"\n', source(connected_load_kw=2.5, topic="a")).backfill()
    shutil.rmtree(project.folder / "a")
    bodies = [{"device_id": device, "timestamp": "2021-08-12 12:00", "cool_minutes": 6} for device in ("t1", SECRET)]
    with closing(Journal(Store(project.store))) as journal:
        journal.append(
            [
                ("a", "a", 1 << 41, text, len(text))
                for body in (bodies, bodies[1])
                for text in [json.dumps(body).encode()]
            ]
        )
    project.backfill()
    return project


def test_a_customer_leaves_no_trace_and_everyone_else_stays(stored):
    assert {("archive", "objects"), ("store", "journal"), ("store", "rejected")} <= traces(stored)
    assert stored.run("erase", "--device", SECRET).status == 0
    assert (traces(stored), stored.kwh_by_day()) == (set(), {10: 20, 11: 20, 12: 0.25})


def test_an_old_season_goes_from_the_archive_too(stored):
    assert stored.run("erase", "--before", "2021-08-11").status == 0
    assert stored.kwh_by_day() == {11: 40, 12: 0.5}
    assert len(list(stored.folder.glob("archive/objects/*"))) == 1
    assert stored.run("erase").refused("nothing to erase")

import json
import shutil
import zipfile
from contextlib import closing

import pandas as pd
import pyarrow as pa
import pytest
import zstandard

from quarterhour.connectors.tables.sheet import Rejection
from quarterhour.pipelines.erase import Erasure
from quarterhour.schemas.program.file import load_program
from quarterhour.store.journal import Journal
from quarterhour.store.layout import Store
from tests.helpers import source, steady_day

CUSTOMER = "customer-77"
RECEIVED = 1 << 41  # a time in 2039, so that no message is from the future


def decoded_content(path):
    """A file's content without the compression that Quarterhour may have applied."""
    if path.suffix == ".zst":
        return zstandard.ZstdDecompressor().stream_reader(path.read_bytes()).read()
    if path.suffix == ".xlsx":
        with zipfile.ZipFile(path) as workbook:
            return b"".join(map(workbook.read, workbook.namelist()))
    if path.suffix in (".parquet", ".arrow"):
        rows = pd.read_parquet(path) if path.suffix == ".parquet" else pa.ipc.open_file(path).read_all().to_pandas()
        return str(rows.to_dict("list")).encode()
    return path.read_bytes()


def folders_with_the_customer(project):
    files = (
        path for path in project.folder.rglob("*") if path.is_file() and CUSTOMER.encode() in decoded_content(path)
    )
    return {"/".join(path.relative_to(project.folder).parts[:2]) for path in files}


@pytest.fixture
def stored(project):
    """The customer and t1 have August 10 and 11 in archived files, and one interval of August 12 in MQTT messages."""
    for day in (10, 11):
        unreadable_row = f"{CUSTOMER},never,1\n"
        project.write(f"a/{day}.csv", steady_day(f"2021-08-{day}", 5, ["t1", CUSTOMER]) + unreadable_row)
    project.program('archive = "archive"\n', source(connected_load_kw=2.5, topic="a"))
    other, customer = ({"device_id": d, "timestamp": "2021-08-12 12:00", "cool_minutes": 6} for d in ("t1", CUSTOMER))
    payloads = [json.dumps(body).encode() for body in ([other, customer], customer)]
    with closing(Journal(Store.open(load_program(project.file), create=True))) as journal:
        journal.append([("a", "a", RECEIVED, payload, len(payload)) for payload in payloads])
    project.backfill()
    shutil.rmtree(project.folder / "a")
    return project


def test_a_customer_leaves_no_trace_and_everyone_else_stays(stored):
    assert folders_with_the_customer(stored) >= {"archive/objects", "store/journal", "store/rejected"}
    assert stored.run("erase", "--device", CUSTOMER).status == 0
    assert folders_with_the_customer(stored) == set()
    assert stored.kwh_by_day() == {10: 20, 11: 20, 12: 0.25}


def test_an_old_season_goes_from_the_archive_too(stored):
    assert stored.run("erase", "--before", "2021-08-11").status == 0
    assert stored.kwh_by_day() == {11: 40, 12: 0.5}
    assert len(list(stored.folder.glob("archive/objects/*"))) == 1
    assert stored.run("erase").refused("nothing to erase")


def test_a_rejected_row_is_erased_only_if_it_has_the_whole_id():
    rows = ["t1,never,1", "t10,never,1", "t1-b,never,1", "oem:t1,never,1", '{"device_id": "t1"']
    rejections = [Rejection(line=line, reason="unreadable", raw=raw) for line, raw in enumerate(rows, start=1)]
    assert Erasure(["t1"], 0).matching_lines(rejections) == {1, 5}

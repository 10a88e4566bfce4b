import os

import duckdb
import openpyxl
import pandas as pd
import pytest

from quarterhour.reports import export, table_writers
from tests.helpers import Project, runtime_day, source

IDS = ("007", "=1+1", "b", "é")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Two days of four devices, delivered out of order. The tests only read its store."""
    project = Project(tmp_path_factory.mktemp("export"))
    for day in ("2021-08-11", "2021-08-10"):
        os.utime(project.write(f"a/{day}.csv", runtime_day(day, IDS[::-1])), (0, 0))  # a new file is waited for
    project.program(source()).backfill()
    return project


def test_csv_is_sorted_and_has_no_formula(stored):
    rows = stored.intervals()
    assert list(rows.device_id) == [name for name in ("007", "'=1+1", "b", "é") for _ in range(192)]
    assert rows.groupby("device_id").interval_start.is_monotonic_increasing.all()


def test_an_export_from_a_day_begins_at_its_local_midnight(stored):
    assert stored.intervals("--from", "2021-08-11").interval_start.min() == "2021-08-11T04:00:00Z"


def test_rows_that_do_not_fit_in_memory_come_in_the_same_order(stored, monkeypatch):
    rows = stored.intervals()
    monkeypatch.setattr(export, "MOST_ROWS_IN_MEMORY", 200)
    assert stored.intervals().equals(rows)


def test_parquet_and_plain_readers_of_the_store_agree(stored):
    stored.run("export", "-o", stored.folder / "out.parquet")
    exported = pd.read_parquet(stored.folder / "out.parquet")
    plain = pd.read_parquet(stored.store / "intervals").sort_values(["device_id", "interval_start"], ignore_index=True)
    pd.testing.assert_frame_equal(plain.drop(columns="date"), exported)
    query = "SELECT date::VARCHAR, count(*) FROM read_parquet(?) GROUP BY ALL ORDER BY ALL"
    assert duckdb.execute(query, [f"{stored.store}/intervals/*/*"]).fetchall() == [
        ("2021-08-10", 384),
        ("2021-08-11", 384),
    ]


def test_a_workbook_keeps_ids_as_text_and_goes_on_to_further_sheets(stored, monkeypatch):
    monkeypatch.setattr(table_writers, "MOST_SHEET_ROWS", 500)
    stored.run("export", "-o", stored.folder / "out.xlsx")
    workbook = openpyxl.load_workbook(stored.folder / "out.xlsx")
    assert workbook.sheetnames == ["intervals", "intervals 2"]
    id_cells = [cell for sheet in workbook for cell in sheet["A"][1:]]
    assert [cell.value for cell in id_cells] == [name for name in IDS for _ in range(192)]
    assert {cell.data_type for cell in id_cells} == {"s"}

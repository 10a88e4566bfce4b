import duckdb
import openpyxl
import pandas as pd
import pytest

from quarterhour.reports import export, spreadsheets
from tests.helpers import runtime_day, source

IDS = ("007", "=1+1", "b", "é")


@pytest.fixture
def stored(project):
    for day in ("2021-08-11", "2021-08-10"):
        project.write(f"a/{day}.csv", runtime_day(day, IDS[::-1]))
    project.program(source()).backfill()
    return project


def test_csv_is_sorted_and_has_no_formula(stored, monkeypatch):
    rows = stored.intervals()
    assert list(rows.device_id) == [name for name in ("007", "'=1+1", "b", "é") for _ in range(192)]
    assert rows.groupby("device_id").interval_start.is_monotonic_increasing.all()
    assert set(stored.intervals("--from", "2021-08-11").interval_start.str[:13]).isdisjoint({"2021-08-11T03"})
    monkeypatch.setattr(export, "ROWS_IN_MEMORY", 200)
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
    monkeypatch.setattr(spreadsheets, "SHEET_ROWS", 500)
    stored.run("export", "-o", stored.folder / "out.xlsx")
    ids = [cell for sheet in openpyxl.load_workbook(stored.folder / "out.xlsx") for cell in sheet["A"][1:]]
    assert [(cell.value, cell.data_type) for cell in ids] == [(name, "s") for name in IDS for _ in range(192)]

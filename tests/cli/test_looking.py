import re
import zipfile

import pytest

import quarterhour
from tests.helpers import runtime_day, source, table

HEADER, ID = "device_id,timestamp,cool_minutes", "<i>a&b/1"


@pytest.fixture
def program(project):
    project.write(
        "a/1.csv", table(HEADER, "x,2021-08-12 14:00,15", f"{ID},2021-08-12 14:00,5", f"{ID},2021-08-12 14:15,99")
    )
    project.write("a/2.csv", table(HEADER, f"{ID},2021-08-12 14:00,10"))
    project.write("b/1.csv", table("device_id,timestamp,power", "w,2021-08-11 23:00,on", "w,2021-08-12 15:00,off"))
    project.program(source(connected_load_kw=3), source("b", "state_change", connected_load_kw=1)).backfill()
    return project


def test_explain_gives_the_lines_the_arithmetic_and_the_verdict(program):
    text = program.run("explain", ID, "2021-08-12 14:07").out
    for part in (
        "(replaced): a/1.csv, line 3",
        "(used): a/2.csv, line 2",
        "10 minutes / 60 x 3 kW = 0.5 kWh",
        "= 2 kW",
    ):
        assert part in text
    opened = quarterhour.open_program(program.file)
    assert "held by out_of_range" in str(opened.explain(ID, "2021-08-12 14:15"))
    assert "No record" in str(opened.explain(ID, "2021-08-12 15:00"))
    (carried,) = opened.explain("w", "2021-08-12 09:00").records
    assert carried["line"] == 2
    assert carried["values"] == {"power": "on"}


def test_export_filters_and_adds_up(program):
    assert set(program.intervals("--manufacturer", "oem a").device_id) == {"x", ID}
    assert list(program.intervals("--device", "x").kw) == [3]
    assert len(program.intervals("--device", "x", "--from", "0001-01-01", "--to", "9999-12-31")) == 1
    rows = program.intervals("--by", "source", "--every", "day", "--from", "2021-08-12")
    assert rows[["source", "devices", "intervals", "kwh"]].values.tolist() == [["a", 2, 2, 1.25], ["b", 1, 60, 15]]
    totals = quarterhour.open_program(program.file).totals("2021-08-12", by="source", every="day")
    assert totals["kwh"].to_pylist() == [1.25, 15]
    assert rows.interval_start[0] == "2021-08-12T04:00:00Z"
    assert rows.kw[1] == 15 / 24


def test_explain_finds_the_line_in_a_file_that_was_read_in_parts(project, monkeypatch):
    monkeypatch.setattr("quarterhour.pipelines.staging.files.BUNDLE_BYTES", 3000)
    monkeypatch.setattr("quarterhour.pipelines.explain.line_numbers.MOST_ROWS_READ", 10)
    project.write("a/1.csv", runtime_day("2021-08-12", ("t1", "t2", "t3")))
    project.program(source()).backfill()
    (record,) = quarterhour.open_program(project.file).explain("t3", "2021-08-12 12:00").records
    assert record["line"] == 1 + 2 * 96 + 49


@pytest.mark.parametrize("letter", "CEJ")
def test_a_manufacturers_page_names_no_other_and_leaves_the_latest_report(letter, demo, tmp_path):
    latest = (demo.store / "reports/latest.json").read_bytes()
    assert demo.run("report", "--for", f"oem {letter}", "-o", tmp_path).status == 0
    with zipfile.ZipFile(tmp_path / "report.xlsx") as workbook:
        text = (tmp_path / "report.html").read_text() + "".join(
            workbook.read(name).decode() for name in workbook.namelist()
        )
    assert {one.upper() for one in re.findall(r"(?i)oem[ -](\w)\b", text)} == {letter}
    assert "What we ask" in text
    assert len(list(tmp_path.iterdir())) == 2
    assert (demo.store / "reports/latest.json").read_bytes() == latest

"""A file as people really save it gives the same result as a clean one."""

import gzip
import io
import json
from datetime import datetime

import openpyxl
import pandas as pd
import pytest

from quarterhour.connectors.tables import delimited
from tests.helpers import Project, source, table

CLEAN = table(
    "device_id,timestamp,cool_minutes,mode,manufacturer",
    "007,2021-08-13 14:00,7.5,cool,Klimaté",
    "007,2021-08-13 14:15,,cool,Klimaté",
    "007,2021-08-13 23:45,1.25,cool,Klimaté",
    "007,2021-08-14 00:00,15,cool,Klimaté",
)
HEADER, *LINES = CLEAN.splitlines()
FRAME = pd.read_csv(io.StringIO(CLEAN), dtype={"device_id": str})


def with_times(*cells, header="timestamp"):
    rows = (line.replace(time, cell) for line, time, cell in zip(LINES, FRAME.timestamp, cells, strict=True))
    return table(HEADER.replace("timestamp", header), *rows)


def workbook(*sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


CELLS = [[i, datetime.fromisoformat(t), None if pd.isna(m) else m, *rest] for i, t, m, *rest in FRAME.values.tolist()]
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows code page": CLEAN.encode("cp1252"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "sep line": f"sep=;\n{CLEAN.replace(',', ';')}",
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "title rows": f'Runtime export\n"Made on Aug 14, 2021",,,,\n\n{CLEAN}',
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "totals row": f"{CLEAN}Total,,23.75,,\n",
    "header again": table(HEADER, *LINES[:2], HEADER, *LINES[2:]),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "spaces": CLEAN.replace(",", " , "),
    "header spelling": table("Device ID,TimeStamp, COOL-MINUTES ,Mode,Manufacturer", *LINES),
    "column order": FRAME[FRAME.columns[::-1]].to_csv(index=False),
    "row order": table(HEADER, *LINES[::-1]),
    "a note over two lines": table(f"{HEADER},note", f'{LINES[0]},"one\ntwo"', *(f"{line}," for line in LINES[1:])),
    "units in the cells": CLEAN.replace("7.5", "7.5 minutes"),
    "NUL padding": CLEAN.replace("007", "007\0\0"),
    "word case": CLEAN.replace("cool,", "COOLING,"),
    **{f"blank as {word}": CLEAN.replace(",,", f",{word},") for word in ("N/A", "null", "-", "#N/A")},
    "US times": with_times("8/13/2021 2:00 PM", "8/13/2021 2:15 PM", "8/13/2021 11:45 PM", "8/14/2021 12:00 AM"),
    "day first": with_times("13/08/2021 14:00", "13/08/2021 14:15", "13/08/2021 23:45", "14/08/2021 00:00"),
    "24:00": with_times(
        "2021-08-13,14:00", "2021-08-13,14:15", "2021-08-13,23:45", "2021-08-13,24:00", header="Date,Time"
    ),
    "zone names": with_times(
        "2021-08-13 14:00 EDT", "2021-08-13 13:15 EST", "2021-08-14 03:45 UTC", "Aug 13 2021 9 PM PDT"
    ),
    "epochs": with_times("1628877600", "1628878500000", "1628912700", "1628913600.0"),
    "Excel serials": with_times("44421.5833333333", "44421.59375", "44421.9895833333", "44422"),
    "xlsx": workbook([["Cover sheet"]], [["Runtime"], [], list(FRAME), *CELLS, ["Total", None, 23.75]]),
    "gzip": gzip.compress(CLEAN.encode()),
    "JSON": FRAME.to_json(orient="records", indent=2),
    "JSON in an envelope": json.dumps({"data": json.loads(FRAME.to_json(orient="records"))}),
    "JSON Lines": FRAME.to_json(orient="records", lines=True),
    "Parquet": FRAME.assign(timestamp=pd.to_datetime(FRAME.timestamp).dt.tz_localize("America/New_York")).to_parquet(),
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return Project(tmp_path_factory.mktemp("clean")).convert(CLEAN)


def test_the_clean_file_gives_its_runtime_at_the_default_rating(clean):
    assert list(clean.rows.kw) == [1.05, 0.175, 2.1]


@pytest.mark.parametrize("form", SAVED)
def test_telemetry_saved_another_way_gives_the_same_intervals(project, clean, form):
    saved = project.convert(SAVED[form], name="download")
    assert saved.status == 0, saved.err
    assert saved.out == clean.out


@pytest.mark.parametrize("cell", ["12 110,5", "12'110.5", "12\u00a0110,5", "12.110,5", "12,110.5", "12110,5 Wh"])
def test_any_thousands_separator_is_read(project, cell):
    saved = table("device_id;timestamp;cumulative_wh", "h;2021-08-13 14:00;12 000", f"h;2021-08-13 14:15;{cell}")
    assert list(project.convert(saved).rows.kwh) == [0.1105]


def test_a_cell_over_two_lines_is_read_even_in_a_file_of_two_rows(project):
    saved = table(f"note,{HEADER}", f'"one\ntwo",{LINES[0]}', f",{LINES[2]}")
    assert list(project.convert(saved).rows.kw) == [1.05, 0.175]


def test_a_ragged_file_can_end_on_a_short_line(project):
    rows = ["w,2021-08-13 14:00,on,72,75", "w,2021-08-13 14:05,on,72,76", "w,2021-08-13 14:09,on,72,77"]
    saved = table("device_id,timestamp,power,target_temp_f,ambient_temp_f", *rows, "w,2021-08-13 14:12,off")
    assert project.convert(f"{saved}w,2021-08-13 14:15,on").status == 0


@pytest.mark.parametrize(("name", "encoding", "warns"), [("Климат", "cp1251", True), ("Ação Äñé", "cp1252", False)])
def test_a_code_page_that_is_not_western_gets_a_warning(name, encoding, warns, project):
    assert ("another code page" in project.convert(CLEAN.replace("Klimaté", name).encode(encoding)).err) == warns


def test_a_clean_file_is_parsed_once_and_never_line_by_line(project, monkeypatch):
    monkeypatch.delattr(delimited._Block, "_parse_mended")
    assert project.convert(CLEAN).status == 0
    assert project.convert(SAVED["header again"]).status == 1


def test_the_program_and_its_tables_can_be_saved_the_same_ways(project):
    project.write("a/1.csv", CLEAN)
    header = "Enrolled devices\r\n\r\nDevice ID;Manufacturer;Model;Account ID;Enrolled On\r\n"
    enrollment = f"{header}007;Klimaté;X1;0042;13.08.2021\r\n"
    project.program(source(), enrollment="", models="", events="")
    project.write("enrollment.csv", enrollment.encode("cp1252"))
    project.write("models.csv", workbook([["Model", "Capacity BTUH", "SEER"], ["X1", 37500, 12.5]]))
    project.write("events.csv", "Start\tEnd\n8/13/2021 2:00 PM\t8/13/2021 5:00 PM\n".encode("utf-16"))
    project.write(project.file, project.file.read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    project.backfill()
    first = project.intervals().iloc[0]
    assert first.manufacturer == "Klimaté"
    assert first.account_id == "0042"
    assert first.rated_kw == 3
    assert [event["start"] for event in project.report["events"]] == ["2021-08-13T14:00:00-04:00"]

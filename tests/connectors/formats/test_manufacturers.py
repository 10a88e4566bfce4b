"""What is peculiar to each manufacturer's format, beyond the contract."""

import json

import pytest

from tests.connectors.test_contract import FIXTURES
from tests.helpers import run, source, table, times

ECOBEE = (FIXTURES / "ecobee" / "input.csv").read_text()
OPOWER = '\ufeffName,"SAMPLE, PAT"\nAddress,"1 EXAMPLE ST"\nAccount Number,0012345\n\nTYPE,DATE,START TIME,END TIME,'


def test_ecobee_after_excel_takes_its_id_from_the_file_name(project):
    text = ECOBEE.replace("411100002222", "4.111E+11").replace("2021-08-12,1", "8/13/2021,") + ",,,,,,,,,\n"
    outcome = project.convert(text, name="report-411100002222-2021-08-13.csv")
    assert set(outcome.rows.device_id) == {"411100002222"}
    assert outcome.rows.interval_start[0] == "2021-08-13T08:00:00Z"
    assert "Excel rounded the thermostat's id to 4.111E+11" in outcome.err


def test_a_later_ecobee_download_fills_in_blanks(project):
    later = project.write("later.csv", ECOBEE.replace("14:20:00,,,,,,,,", "14:20:00,cool,,22,24,0,0,0,"))
    rows = run("convert", project.write("first.csv", ECOBEE), later, "--timezone", "UTC", "--load-kw", 3).rows
    assert list(rows.kw) == [3, 0.75]
    assert list(rows["flags"]) == ["", "partial"]


def test_ecobee_rows_past_retention_are_missing_and_not_zero(project):
    rows = ["2021-08-12,14:00:00,0,,", "2021-08-12,14:15:00,100,cool,75.5", "2021-08-12,14:30:00,0,cool,75"]
    report = {
        "columns": "compCool1,hvacMode,zoneAveTemp",
        "reportList": [{"thermostatIdentifier": "1", "rowList": rows}],
    }
    rows = project.convert(json.dumps(report, indent=1), "--load-kw", 3).rows
    assert rows[["kw", "indoor_temp_f"]].values.tolist() == [[1, 75.5], [0, 75]]


@pytest.mark.parametrize(
    ("content", "why"),
    [
        ('{"2021-08-12T00:00:00Z": {"cycles": [], "totalCoolingSeconds": 0}}', "phantom"),
        ("Date,Time,avg(temp),avg(humidity)\n2021-08-12,14:00,22,50\n", "has no runtime"),
        ("date,cool_runtime,heat_runtime,temp_in_00\n2021-08-12,100,0,72\n", "version 1"),
        (f"{OPOWER}USAGE,UNITS\nNatural gas usage,2021-08-12,00:00,23:59,1.2,therms\n", "gas"),
        ((FIXTURES / "green_button" / "input.xml").read_text().replace(">72<", ">169<"), "gas"),
        ("thermostat_id,utc_offset,interval_data_filename\n1,-5,../secret.csv\n", "outside"),
    ],
)
def test_a_file_that_cannot_give_interval_kw_is_refused_with_the_reason(project, content, why):
    assert project.convert(content).refused(why)


def test_a_changed_epa_hourly_file_is_noticed_through_its_metadata(project):
    project.write("a/metadata.csv", (FIXTURES / "epa_thermostat" / "input.csv").read_text())
    hours = project.write("a/hours.csv", (FIXTURES / "epa_thermostat" / "hours.csv").read_text())
    project.program(source("a", "epa_thermostat")).backfill()
    hours.write_text(hours.read_text().replace(",20,", ",60,"))
    project.backfill()
    assert set(project.intervals().runtime_minutes) == {15}
    assert project.findings(severity="error") == []


def test_an_lg_file_without_times_says_what_to_add(project):
    outcome = project.convert(json.dumps({"pushType": "DEVICE_STATUS", "deviceId": "L", "report": {}}))
    assert outcome.status == 3
    assert "top-level 'timestamp'" in outcome.err


def test_home_assistant_columns_can_repeat(project):
    header = "entity_id,state,last_changed,current_temperature,temperature,current_temperature,temperature"
    text = table(header, "climate.a,cool,2021-08-12T18:00:00Z,,,70,72", "climate.a,cool,2021-08-12T18:15:00Z,75,72")
    rows = project.convert(text + "climate.a,off,2021-08-12T18:30:00Z\n", "--load-kw", 1).rows
    assert list(rows.kw) == [0, 1]
    assert set(rows.method) == {"ambient_vs_setpoint"}


@pytest.mark.parametrize(
    ("columns", "cells", "kwh"),
    [("USAGE (kWh)", "0.5", 0.5), ("USAGE,UNITS", "0.5,kWh", 0.5), ("IMPORT (kWh),EXPORT (kWh)", "0.5,0.75", -0.25)],
)
def test_opower_layouts_with_short_and_estimated_rows(project, columns, cells, kwh):
    rows = [f"14:00,14:14,{cells}", f"14:15,14:29,{cells},$0.10,* This data was estimated"]
    outcome = project.convert(table(f"{OPOWER}{columns},COST,NOTES", *(f"Electric usage,2021-08-12,{r}" for r in rows)))
    assert outcome.rows[["device_id", "kwh", "flags"]].values.tolist() == [
        ["0012345", kwh, ""],
        ["0012345", kwh, "estimated"],
    ]


def test_names_and_addresses_never_reach_the_store(project):
    rows = [f"Electric usage,2021-08-12,{time[11:]},{time[11:13]}:59,1" for time in times("2021-08-12", 24, 60)]
    project.write("a/usage.csv", table(f"{OPOWER}USAGE (kWh)", *rows, "Electric usage,someday,00:00,00:59,1"))
    header = "device_id,Customer Name,timestamp,Address,cool_minutes"
    project.write(
        "b/1.csv", table(header, "t,PAT SAMPLE,bad,1 EXAMPLE ST,5", "t,SAMPLE, PAT,2021-08-12,1 EXAMPLE ST,5")
    )
    project.write(
        "b/2.jsonl", json.dumps({"device_id": "t", "name": "PAT SAMPLE", "timestamp": "?", "cool_minutes": 1})
    )
    enrollment = table("device_id,manufacturer,name,address", "0012345,OEM A,PAT SAMPLE,1 EXAMPLE ST")
    project.program(source("a", "green_button"), source("b"), enrollment=enrollment).backfill()
    everything = f"{project.contents()}{project.page}"
    assert len(project.run("export", "--rejected").out.splitlines()) == 1 + 4
    assert not [word for word in ("SAMPLE", "PAT", "EXAMPLE") if word in everything]

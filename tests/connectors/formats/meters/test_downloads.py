"""One day of one meter, laid out in the ways that utilities choose."""

import random

import pandas as pd
import pytest
import xlwt

from tests.helpers import ZONE, run

DRAWN = [round(0.2 + 0.07 * (7 * hour % 11), 2) for hour in range(24)]
SENT = [0.9 if 10 <= hour < 14 else 0 for hour in range(24)]
NET = [round(drawn - sent, 2) for drawn, sent in zip(DRAWN, SENT, strict=True)]
PREAMBLE = "Name,A CUSTOMER\nAddress,1 PRIVATE ROAD\nMeter Number,7001234\n\n"
DAY = "07/13/2024"


def hourly_table(header, row):
    return header + "\n" + "".join(row(hour) + "\n" for hour in range(24))


def table_of_ranges(values):
    return hourly_table("Period,Usage (kWh)", lambda h: f"{DAY} {h}:00 to {DAY} {(h + 1) % 24}:00,{values[h]}") + "\n"


LAYOUTS = {
    "apart": hourly_table("Date,Start Time,Usage (kWh)", lambda h: f"{DAY},{h}:00,{NET[h]}"),
    "watt-hours": hourly_table("Date,Start Time,Consumption,Unit", lambda h: f"{DAY},{h}:00,{NET[h] * 1000:.0f},Wh"),
    "hour ending": hourly_table("Date,Hour Ending,kWh", lambda h: f"{DAY},{h + 1},{NET[h]}"),
    "range": table_of_ranges(NET),
    "columns": hourly_table(
        "Start,Import kWh,Export kWh,Net kWh", lambda h: f"{DAY} {h}:00,{DRAWN[h]},{SENT[h]},{NET[h]}"
    ),
    "rows": hourly_table(
        "Start,Type,kWh", lambda h: f"{DAY} {h}:00,Delivered,{DRAWN[h]}\n{DAY} {h}:00,Received,{SENT[h]}"
    ),
    "tables": table_of_ranges([-sent for sent in SENT]) + table_of_ranges(DRAWN) + table_of_ranges(NET),
    "a row a day": f"Date,{','.join(f'{h}:00' for h in range(24))},Total\n{DAY},{','.join(map(str, NET))},{sum(NET)}\n",
}


def convert(path):
    return run("convert", path, "--timezone", ZONE)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_net_once_and_names_nobody(layout, project):
    outcome = convert(project.write("usage.csv", PREAMBLE + LAYOUTS[layout]))
    assert outcome.status == 0
    assert set(outcome.rows.device_id) == {"7001234"}
    assert outcome.rows.interval_start[0] == "2024-07-13T04:00:00Z"
    assert list(outcome.rows.kw[::4]) == pytest.approx(NET)
    assert "PRIVATE" not in outcome.err + outcome.out


@pytest.mark.parametrize(
    ("cells", "kw"),
    [
        (["n/a,0", "n/a,0", "1,0", "0,2"], [1, -2]),
        (["1,", ",2", "0.5,"], [1, -2, 0.5]),
        (["0,1", ",2", "3,0"], [-1, 3]),
    ],
)
def test_a_blank_direction_is_nothing_only_where_blanks_stand_for_zeros(cells, kw, project):
    text = "Start,Import kWh,Export kWh\n" + "".join(f"{DAY} {hour}:00,{pair}\n" for hour, pair in enumerate(cells))
    assert list(convert(project.write("usage.csv", PREAMBLE + text)).rows.kw[::4]) == kw


def test_two_series_that_may_or_may_not_add_up_are_refused(project):
    text = PREAMBLE + table_of_ranges(DRAWN) + table_of_ranges(DRAWN[::-1])
    assert convert(project.write("usage.csv", text)).refused("several series")


@pytest.mark.parametrize("layout", ["apart", "watt-hours", "range", "columns"])
def test_a_damaged_download_is_right_or_says_what_was_left_out(layout, project):
    chance, lines = random.Random(layout), (PREAMBLE + LAYOUTS[layout]).strip().split("\n")
    truth = convert(project.write("usage.csv", "\n".join(lines))).rows.set_index("interval_start").kw
    for _ in range(12):
        damaged, at = list(lines), chance.randrange(6, len(lines) - 1)
        cells = lines[at].split(",")
        damaged[at] = chance.choice(["", f"{lines[at]}\n{lines[at]}", ",".join(cells[1:]), f"{cells[0]},?"])
        text = "\n".join(damaged).encode(chance.choice(["utf-8", "utf-16"]))
        outcome = convert(project.write("usage.csv", text))
        assert outcome.status == 0 or "error: " in outcome.err
        if outcome.out.count("\n") > 1:
            kw = outcome.rows.set_index("interval_start").kw
            assert list(kw) == pytest.approx(list(truth[kw.index]))


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_ids_and_dates_survive_a_spreadsheet(suffix, project):
    times = pd.date_range("2024-07-13", periods=4, freq="15min")
    frame = pd.DataFrame({"device_id": ["007", 411100002222] * 4, "timestamp": times.repeat(2), "kwh": 0.25})
    frame.to_excel(path := project.folder / f"usage.{suffix}", index=False)
    outcome = convert(path)
    assert outcome.out == convert(project.write("usage.csv", frame.to_csv(index=False))).out
    assert set(outcome.rows.device_id) == {"007", "411100002222"}


def test_ids_and_dates_survive_an_old_xls(project):
    book = xlwt.Workbook()
    sheet, as_time = book.add_sheet("usage"), xlwt.easyxf(num_format_str="m/d/yy h:mm")
    for column, name in enumerate(["device_id", "timestamp", "kwh"]):
        sheet.write(0, column, name)
    for row, (device, time) in enumerate([("007", "2024-07-13 00:00"), (411100002222, "2024-07-13 00:15")], start=1):
        sheet.write(row, 0, device)
        sheet.write(row, 1, pd.Timestamp(time).to_pydatetime(), as_time)
        sheet.write(row, 2, 0.25)
    book.save(path := project.folder / "usage.xls")
    found = convert(path).rows[["device_id", "interval_start", "kw"]].values.tolist()
    assert found == [["007", "2024-07-13T04:00:00Z", 1], ["411100002222", "2024-07-13T04:15:00Z", 1]]

import json
import re

import openpyxl
import pandas as pd
import pytest

from quarterhour.reports.pages.charts import Chart, ChartSeries, Pen
from quarterhour.reports.pages.templating import share_in_words
from tests.helpers import runtime_day, source, table, times
from tests.servers.browser import browser_page, needs_chromium, page_width

HOSTILE = '=1+1 <img src="//example.org/x">'


def gx_successes(run_folder, column):
    """The `success` of each expectation on a column, in the results that one run kept."""
    suites = json.loads((run_folder / "gx-results.json").read_text())
    results = [result for suite in suites for result in suite["results"]]
    return [result["success"] for result in results if result["expectation_config"]["kwargs"]["column"] == column]


@needs_chromium
def test_the_first_screen_has_the_answers_without_sideways_scroll_or_requests(demo):
    url = (demo.store / "reports/latest.html").as_uri()
    with browser_page() as (page, requested_urls):
        page.goto(url)
        for width, height in ((1280, 800), (360, 800)):
            page.set_viewport_size({"width": width, "height": height})
            parts = [
                page.get_by_text(words).first for words in ("can be used", "support@oem-e.example", "What changed:")
            ]
            parts.append(page.locator(".grid" if width > 1000 else ".grid .held").first)
            bottoms = [(box := part.bounding_box())["y"] + box["height"] for part in parts]
            assert page_width(page) == width
            assert max(bottoms) <= height
        request = page.get_by_text("To forward to OEM J")
        page.get_by_role("link", name="OEM J sent no data").click()
        card = page.locator(":target")
        assert card.locator("figure svg").is_visible()
        assert not request.is_visible()
        card.locator("summary").click()
        assert request.is_visible()
    assert requested_urls == [url]


def test_every_error_has_a_chart_of_its_evidence(demo):
    cards = re.findall(r'(?s)<article class="card error.*?</article>', demo.page)
    assert [card.count("<svg") for card in cards] == [1] * len(demo.findings(severity="error"))


def test_a_finding_counts_its_devices_on_each_day(demo):
    (silent,) = [finding for finding in demo.findings("devices_not_reporting") if finding["manufacturer"] == "OEM C"]
    assert list(silent["devices_by_day"].values()) == [12] * 42


def test_a_chart_leaves_gaps_open_and_shows_a_lone_value():
    svg = Chart("<b>", "", [ChartSeries("", Pen.MAIN, [1, 2, None, 3, None, None])], {0: "noon"}).svg
    lines = [re.findall("[ML]", path) for path in re.findall(rf'd="([^"]*)"[^>]*{Pen.MAIN.colour}', svg)]
    assert lines == [["M", "L", "M"], ["M", "L"]]  # in a path, M moves the pen and L draws a line
    assert ">noon<" in svg
    assert "<b>" not in svg


@pytest.mark.parametrize(
    ("share", "words"), [(None, "n/a"), (0, "0%"), (0.002, "<1%"), (0.125, "13%"), (0.998, "99%"), (1, "100%")]
)
def test_only_all_is_100_percent_and_only_none_is_0_percent(share, words):
    assert share_in_words(share) == words


def test_hundreds_of_findings_over_a_long_season_stay_under_two_megabytes(project):
    days = [f"{day:%Y-%m-%d} 14:00" for day in pd.date_range("2021-05-01", periods=3, freq="75D")]
    rows = [(f"d{n}", f"OEM {n}", time, -1) for n in range(110) for time in days]
    project.write("a/1.csv", table("device_id,manufacturer,timestamp,cool_minutes", *rows))
    season = "[[seasons]]\nfrom = 2021-05-01\nto = 2021-09-30\n"
    project.program(source(manufacturer=None), season).backfill()
    assert len(project.findings()) > 200
    assert len(project.page.encode()) < 2_000_000


def test_the_page_refers_to_nothing_outside_itself(demo):
    assert not re.findall(r"<script|@import|url\((?!#)|src=|href=\"(?!#|mailto:|data:)", demo.page)


def test_clean_data_gets_an_all_clear(project):
    project.write("a/1.csv", runtime_day("2021-08-10"))
    enrollment = table("device_id,manufacturer,account_id,dispatch_group,connected_load_kw", "t1,OEM A,1,G,2")
    project.program(source(), enrollment=enrollment).backfill()
    assert project.findings() == []
    assert project.report["usable_share_latest"] == 1
    assert "The data for Aug 10, 2021 can be used." in project.page


def test_the_report_counts_usable_devices_baseline_days_and_kwh_by_rating(project):
    days = [f"2021-08-{day:02}" for day in range(2, 17)]  # ten weekdays before Monday the 16th
    for day in days:
        project.write(f"a/{day}.csv", runtime_day(day, ("t1", "t2") if day > "2021-08-03" else ("t1",)))
    enrollment = table(
        "device_id,manufacturer,connected_load_kw", "t1,OEM A,3.5", "t2,OEM A,", "t3,OEM A,", "t4,OEM A,"
    )
    events = table("start,end", "2021-08-16 16:00,2021-08-16 19:00")
    project.program(source(), enrollment=enrollment, events=events).backfill()
    report, hours_run = project.report, sum(1 + slot % 7 for slot in range(96)) / 60
    assert report["usable_share_latest"] == 2 / 4
    assert report["usable_share_season"] == pytest.approx((15 + 13) / (4 * 15))
    (event,) = report["events"]
    assert event["devices"] == 4
    assert event["with_event_day"] == 2
    assert event["with_baseline"] == 1
    assumed = report["assumptions"]
    assert assumed["kwh_by_rating_source"] == pytest.approx(
        {"enrollment": 15 * hours_run * 3.5, "default": 13 * hours_run * 2.1}
    )
    assert assumed["high_residential_loads"] == [{"manufacturer": "OEM A", "devices": 1, "highest_kw": 3.5}]


def test_users_text_stays_text_in_the_page_and_the_workbook(project):
    project.write(
        "a/<i>.csv", runtime_day("2021-08-10", ("=A1",), lambda slot: 99 if slot == 3 else slot % 9) + "x,y,z\n"
    )
    project.program(source(manufacturer=HOSTILE), name=HOSTILE).backfill()
    assert "<img" not in project.page
    assert "&lt;img" in project.page
    assert "<i>.csv" not in project.page
    book = openpyxl.load_workbook(project.store / "reports/latest.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if cell.value in (HOSTILE, "=A1")} == {"s"}
    assert "=A1" in [cell.value for cell in book["Devices"]["E"]]


def test_the_page_does_not_grow_with_the_devices(project):
    sizes = []
    for devices in (200, 20_000):
        rows = [(f"d{n}", f"OEM {n % 5}", time, n % 17) for n in range(devices) for time in times("2021-08-10", 2)]
        project.write("a/1.csv", table("device_id,manufacturer,timestamp,cool_minutes", *rows))
        project.program(source(manufacturer=None)).backfill()
        sizes.append(len(project.page))
    assert sizes[1] < sizes[0] + 2000


def test_each_run_keeps_its_report_and_gx_results(project):
    for minutes in (99, 9):
        project.write(
            "a/1.csv", runtime_day("2021-08-10", minutes=lambda slot, top=minutes: top if slot == 3 else slot % 5)
        )
        project.program(source()).backfill()
    faulty_run, corrected_run = sorted((project.store / "reports/runs").iterdir())
    assert "impossible values" in (faulty_run / "report.html").read_text()
    assert "impossible values" not in (corrected_run / "report.html").read_text()
    assert gx_successes(faulty_run, "out_of_range_intervals") == [False]
    assert gx_successes(corrected_run, "out_of_range_intervals") == [True]


def test_an_anonymous_report_names_nobody_and_keeps_its_aliases(project):
    secrets = ["Frostline", "Boreal", "zebra", "dev-771", "acct-5150", "XQ-900", "okapi", "Riverton", "Northside"]
    project.write(
        "zebra/okapi.csv", runtime_day("2021-08-10", ("dev-771",), lambda slot: slot % 20) + "dev-771,when,1\n"
    )
    project.write("zebra/okapi-2.csv", "Frostline,dev-771\n")
    project.program(
        'contacts = { Frostline = "help@Frostline.example" }\n',
        source("zebra", manufacturer="Frostline"),
        '[[waivers]]\ncheck = "unknown_model"\nmanufacturer = "Frostline"\nreason = "XQ-900 is new"\n',
        name="Riverton",
        enrollment=table("device_id,manufacturer,account_id,model", "dev-771,Frostline,acct-5150,XQ-900", "b,Boreal,,"),
        events=table("start,end,dispatch_group", "2021-08-10 16:00,2021-08-10 19:00,Northside"),
    ).backfill()

    def anonymize_and_read_key():
        assert project.run("report", "--anonymize").status == 0
        book = openpyxl.load_workbook(project.store / "reports/latest.xlsx")
        text = f"{project.page}{project.report}{[row for sheet in book for row in sheet.values]}"
        assert [secret for secret in secrets if secret.lower() in text.lower()] == []
        return json.loads((project.store / "anonymous-key.json").read_text())["manufacturers"]

    key = anonymize_and_read_key()
    assert set(key) == {"Frostline", "Boreal"}
    assert set(key.values()) == {"OEM A", "OEM B"}
    assert project.findings("missing_manufacturer")[0]["message"].startswith(f"{key['Boreal']} sent no data")
    project.write("enrollment.csv", (project.folder / "enrollment.csv").read_text() + "c,Aardvark,,\n")
    project.backfill()
    assert "Frostline" in project.page
    assert anonymize_and_read_key() == key | {"Aardvark": "OEM C"}

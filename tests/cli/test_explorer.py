import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

import quarterhour
from quarterhour.cli.explorer.app import create_app
from quarterhour.cli.explorer.store_cache import StoreCache
from quarterhour.reports.pages.charts import Pen
from tests.helpers import COMMAND, Project, source, table
from tests.servers.browser import browser_page, needs_chromium, page_width

HEADER, ID, MANUFACTURER = "device_id,timestamp,cool_minutes", "<i>a&b/1#", "<b>A&Co"
DAY_URL = "/day?manufacturer=%3Cb%3EA%26Co&day=2021-08-12"


def backfill_sample(project):
    """Two devices. One has a record that a later file replaces, and an impossible value."""
    rows = "x,2021-08-12 14:00,15", f"{ID},2021-08-12 14:00,5", f"{ID},2021-08-12 14:15,99"
    first = project.write("a/1.csv", table(HEADER, *rows))
    second = project.write("a/2.csv", table(HEADER, f"{ID},2021-08-12 14:00,10"))
    for seconds, path in enumerate([first, second]):
        os.utime(path, (seconds, seconds))  # a new file is waited for
    project.program(source(connected_load_kw=3, manufacturer=MANUFACTURER)).backfill()
    return project


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    """The sample, for the tests that only read its store."""
    return backfill_sample(Project(tmp_path_factory.mktemp("explorer")))


@contextmanager
def serving(project):
    with subprocess.Popen(
        [*COMMAND, "serve", project.file, "--port", "0"], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            yield server.stdout.readline().strip()
        finally:
            server.terminate()


def client_of(project):
    return create_app(StoreCache(quarterhour.open_program(project.file))).test_client()


@needs_chromium
def test_clicks_lead_from_the_grid_to_a_record_on_a_phone(program):
    with serving(program) as url, browser_page(390) as (page, requested_urls):

        def follow(link):
            link.click()
            page.wait_for_load_state()
            assert page_width(page) == 390
            assert page.locator("h1 *, td *, th i").count() == 0  # the names did not become markup
            return page.locator("h1").inner_text()

        page.goto(url)
        assert follow(page.get_by_title(f"{MANUFACTURER}, 2021-08-12")) == f"{MANUFACTURER} on Aug 12, 2021"
        assert MANUFACTURER in page.locator(".card.error").first.inner_text()
        assert page.locator("tbody th").all_inner_texts() == [ID, "x"]
        page.get_by_label("Find a device").fill("<I>")
        follow(page.get_by_role("button", name="Search"))
        assert page.locator("tbody th").all_inner_texts() == [ID]
        assert follow(page.get_by_role("link", name=ID)) == f"Device {ID} on Aug 12, 2021"
        assert page.locator("figure .key span").all_inner_texts() == ["likely range", "published", "held"]
        assert page.locator(f'svg path[style*="{Pen.RANGE.colour}"]').bounding_box()["height"] > 10
        assert follow(page.get_by_role("link", name="2 PM")).endswith("passed.")
        assert "10 minutes / 60 x 3 kW = 0.5 kWh" in page.inner_text("body")
        with page.expect_download() as download:
            page.get_by_role("link", name="CSV").click()
        records = [line.split(",") for line in download.value.path().read_text().splitlines()[1:]]
        outcomes = [(file, line, outcome) for file, line, _start, outcome, *_ in records]
        assert outcomes == [("a/1.csv", "3", "replaced"), ("a/2.csv", "2", "used")]
        assert follow(page.get_by_role("link", name="Events")) == "This cannot be shown"
        assert "the program has no events" in page.inner_text("body")
    assert all(requested.startswith(url) for requested in requested_urls)


def test_an_event_has_its_curves_and_the_figures_of_impacts(demo):
    client, sheds = client_of(demo), demo.run("impacts").rows
    start = sheds.event_start.iloc[-1]
    own = sheds[sheds.event_start == start]
    assert client.get("/events?format=csv").text.count("\n") == 1 + len(sheds)
    assert client.get("/event", query_string={"start": start}).text.count("<svg") == len(own)
    lines = client.get("/event", query_string={"start": start, "format": "csv"}).text.splitlines()
    assert [float(line.split(",")[5]) for line in lines[1:]] == list(own.shed_kw)


def test_what_has_no_data_still_has_a_page(program):
    client = client_of(program)
    assert client.get("/day?manufacturer=other&day=2020-01-01").status_code == 200
    for url in ("/device?id=x&day=9999-12-31", "/interval?id=x&time=0001-01-01", "/interval?id=other&time=2021-08-12"):
        assert client.get(url).status_code == 200


def test_wrong_requests_are_refused(program):
    client = client_of(program)
    assert client.get("/", headers={"Host": "elsewhere.example"}).status_code == 400
    for url in ("/device?id=x&day=soon", "/day"):
        assert client.get(url).status_code == 400


def test_pages_keep_working_while_backfills_run(project):
    program = backfill_sample(project)
    client, opened = client_of(program), quarterhour.open_program(program.file)

    def restate():
        for minutes in (1, 2, 3):
            program.write("a/3.csv", table(HEADER, f"x,2021-08-12 14:00,{minutes}"))
            opened.backfill(full=True)

    urls = ["/", DAY_URL, "/device?id=x&day=2021-08-12", "/interval?id=x&time=2021-08-12+14:00"]
    with ThreadPoolExecutor(1) as pool:
        backfills, answers = pool.submit(restate), set()
        while not backfills.done():
            answers |= {(url, client.get(url).status_code) for url in urls}
        backfills.result()
    assert answers == {(url, 200) for url in urls}
    assert "3 minutes / 60 x 3 kW" in client.get(urls[-1]).text

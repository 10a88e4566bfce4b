import pytest

from tests.helpers import section, source, steady_day, table


def exclusion(**keys):
    return section("[exclusions]", reason="Bench <test>", **keys)


@pytest.mark.parametrize(
    ("keys", "kwh", "rows"),
    [
        ({"device_id": "t2"}, {10: 20, 11: 24}, 192),
        ({"device_id": "t2", "from": "2021-08-11"}, {10: 40, 11: 24}, 96),
        ({"file": "fix*.csv"}, {10: 40, 11: 40}, 96),
        ({"source": "a", "to": "2021-08-10"}, {11: 44}, 192),
    ],
)
def test_an_exclusion_takes_records_out_is_shown_and_raises_no_alarm(project, keys, kwh, rows):
    for day in ("2021-08-10", "2021-08-11"):
        project.write(f"a/{day}.csv", steady_day(day, 5, ["t1", "t2"]))
    project.write("a/fixed.csv", steady_day("2021-08-11", 6))
    project.program(source(connected_load_kw=2.5)).backfill()
    project.program(source(connected_load_kw=2.5), exclusion(**keys)).backfill()
    assert (project.kwh_by_day(), project.report["sources"][0]["excluded"]) == (kwh, rows)
    assert "Bench &lt;test&gt;" in project.page
    assert not project.findings(severity="error") + project.findings("history_removed")


@pytest.mark.parametrize(
    ("connector", "column", "values"), [("state_change", "power", ["on"] * 4), ("energy", "cumulative_kwh", range(4))]
)
def test_nothing_is_carried_into_an_excluded_day(project, connector, column, values):
    moments = ["10 12:00", "10 23:00", "12 01:00", "12 02:00"]
    project.write(
        "a/1.csv",
        table(
            f"device_id,timestamp,{column}", *(("d", f"2021-08-{t}", v) for t, v in zip(moments, values, strict=True))
        ),
    )
    project.program(
        source("a", connector), exclusion(device_id="d", **{"from": "2021-08-11", "to": "2021-08-11"})
    ).backfill()
    assert set(project.kwh_by_day()) == {10, 12}


def test_an_exclusion_of_everything_or_of_an_unknown_source_is_refused(project):
    assert project.program(source(), exclusion()).run("backfill").refused("every record")
    assert project.program(source(), exclusion(source="b")).run("backfill").refused("unknown source 'b'")

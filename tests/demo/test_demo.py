import pandas as pd
import pytest

from quarterhour.conversion.temperature import eer_from_seer, relative_draw
from quarterhour.demo import live
from quarterhour.demo.devices import simulate_summer
from quarterhour.demo.program import truth_table
from tests.helpers import run

CLEAN = ["OEM B", "OEM D", "OEM F", "OEM L", "OEM M", "Utility meter"]


def manufacturer_letters(demo, check, severity=None):
    return {finding["manufacturer"][-1] for finding in demo.findings(check, severity)}


@pytest.fixture(scope="module")
def truth(demo):
    return pd.read_parquet(demo.folder / "truth.parquet")


@pytest.fixture(scope="module")
def summer():
    """A second simulation, apart from the one behind `demo`."""
    return simulate_summer()


def test_the_errors_are_the_planted_ones(demo):
    assert {(finding["check"], finding["manufacturer"]) for finding in demo.findings(severity="error")} == {
        ("zero_runtime", "OEM E"),
        ("zero_runtime", "OEM G"),
        ("event_days_only", "OEM A"),
        ("event_days_only", "OEM K"),
        ("missing_manufacturer", "OEM J"),
        *((check, "OEM C") for check in ("frozen_feed", "replayed_day", "scale_change", "clock_shift")),
    }
    assert set(pd.read_parquet(demo.store / "held").manufacturer) == {"OEM C", "OEM E", "OEM G"}
    assert {"OEM E", "OEM G"}.isdisjoint(pd.read_parquet(demo.store / "intervals").manufacturer)


def test_the_planted_faults_that_are_exact_carry_their_cause(demo):
    causes = {finding["check"]: finding["cause"] for finding in demo.findings() if finding["cause"]}
    assert causes == {"clock_shift": {"shift_hours": 4}, "scale_change": {"factor": pytest.approx(1 / 15)}}
    assert demo.findings("frozen_feed")[0]["intervals_held"] == 12 * 6 * 4  # devices, hours and quarters


def test_the_lesser_faults_are_warnings(demo):
    assert manufacturer_letters(demo, "partial_day") == {"A"}
    assert manufacturer_letters(demo, "not_enrolled") == {"C", "I"}
    assert manufacturer_letters(demo, "duplicate_timestamps") == {"H"}
    assert manufacturer_letters(demo, "missing_ambient") == {"I"}
    assert "H" in manufacturer_letters(demo, "devices_not_reporting")
    assert (
        manufacturer_letters(demo, "missing_account")
        == manufacturer_letters(demo, "no_dispatch_group")
        == set("ABDEFG")
    )
    assert {finding["first_day"] for finding in demo.findings("offline_during_event")} == {"2021-08-06"}


def test_the_clean_manufacturers_kw_is_the_simulated_truth(demo, truth):
    stored = pd.read_parquet(demo.store / "intervals").query("manufacturer in @CLEAN")
    both = stored.merge(truth, on=["device_id", "interval_start"], suffixes=("", "_true"))
    assert len(both) == len(stored)
    assert len(stored) > 0.99 * truth.manufacturer.isin(CLEAN).sum()
    assert (both.kw - both.kw_true).abs().max() < 0.005  # the temperatures are rounded


def test_the_true_shed_is_recovered(demo, truth):
    shed = demo.run("impacts", "--by", "device").rows.query("device_id.str[0] in ['B', 'D', 'F']")
    events = shed[["device_id"]].assign(
        start=pd.to_datetime(shed.event_start, utc=True), end=pd.to_datetime(shed.event_end, utc=True)
    )
    intervals = events.merge(truth, on="device_id")
    during = intervals[intervals.interval_start.between(intervals.start, intervals.end, inclusive="left")]
    assert shed.shed_kw.mean() == pytest.approx((during.kw_without_events - during.kw).mean(), rel=0.1)


def test_the_true_connected_load_is_recovered(demo, truth):
    (row,) = demo.run("calibrate").rows.itertuples()
    enrolled = pd.read_csv(demo.folder / "enrollment.csv", index_col="device_id")
    metered = enrolled.query("manufacturer in @CLEAN and device_type == 'thermostat'").dropna(subset="account_id")
    rated_kw = metered.connected_load_kw.fillna(metered.capacity_btuh / eer_from_seer(metered.seer) / 1000).fillna(2.1)
    rated_kw *= relative_draw("central_ac", row.outdoor_temp_f)
    assert row.connected_load_kw == pytest.approx(rated_kw[metered.dispatch_group.notna()].mean(), rel=0.02)
    assert row.meters_linked == row.meters == len(metered)

    # The fit weighs each home by the runtime that it gave up.
    shed_kw = (truth.kw_without_events - truth.kw).clip(lower=0).groupby(truth.device_id).sum()[metered.index]
    assert row.low_kw < shed_kw.sum() / (shed_kw / rated_kw).sum() < row.high_kw
    assert row.high_kw < 1.1 * row.low_kw


@pytest.mark.parametrize("method", ["regression", "weather-match", "synthetic-control", "top-down"])
def test_every_method_has_its_inputs_and_finds_a_shed(method, demo):
    rows = demo.run("impacts", "--method", method, "--rollup", "season").rows
    assert (rows.shed_kw[rows.device_type.isin(["meter", "system"])] > 0.3).tolist() == [True]


def test_the_simulation_is_seeded(summer, truth):
    assert truth_table(summer).equals(truth)


def test_a_folder_with_other_things_in_it_is_left_alone(project):
    project.write("program.toml", "mine")
    assert run("demo", project.folder).refused("not empty")


def test_the_live_demo_shows_intervals_and_findings_and_ends(project, summer, monkeypatch):
    monkeypatch.setattr(live, "simulate_summer", lambda: summer)
    # OEM D's 17 silent quarter hours and the last wait must together outlast its `max_age_hours`, which is 3.6 s.
    monkeypatch.setattr(live, "SECONDS_PER_QUARTER_HOUR", 0.2)
    outcome = run("demo", "--live", project.folder)
    assert outcome.status == 0
    for text in ("14:00  oem-b", "19:45  oem-b", "new error zero_runtime", "new error stale_source"):
        assert text in outcome.out
    assert set(project.intervals().manufacturer) == {"OEM B", "OEM D", "OEM M"}

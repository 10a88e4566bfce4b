import random
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from quarterhour.impacts.baselines.regression_models import MODELS, Candidate, fit_best_candidates
from quarterhour.impacts.forecast import predict_shed_kw
from quarterhour.impacts.rollup import rollup_table
from quarterhour.impacts.top_down import system_shed
from quarterhour.schemas.program.impacts import Impacts
from tests.helpers import source, table
from tests.impacts.site import EVENT_DAY, enrolled, hourly_table, shed, store_loads

JUNE = date(2021, 6, 1)


def chance(*keys):
    return random.Random(str(keys)).random()


def degrees(day, _=None):
    return 85 if day == EVENT_DAY else round(55 + 28 * chance(day))


def is_event(day, hour):
    return day == EVENT_DAY and 16 <= hour < 19


def test_regression_recovers_a_cooling_slope_and_pays_thermal_storage(project):
    def kw(_, day, hour):
        return 12 if is_event(day, hour) else 10 + 0.5 * max(0, degrees(day) - 65)

    weather, enrollment = hourly_table("outdoor_temp_f", degrees, JUNE), enrolled("device_type", "m1,thermal_storage")
    store_loads(project, kw, first=JUNE, weather=weather, enrollment=enrollment)
    outcome = project.run("impacts", "--method", "regression", "--audit", audit := project.folder / "audit.csv")
    assert outcome.rows.baseline_kw[0] == 20
    assert outcome.rows.shed_kw[0] == 8
    assert pd.read_csv(audit).model[0] == "a, base 65 F"
    assert "hotter than every day" in outcome.err
    assert list(project.run("impacts", "--payments").rows.payment_usd) == [8 * 75]
    errors = project.run("accuracy", "--by", "device").rows.set_index("method").rmse_kw
    assert errors["regression"] == 0 < errors["weather-match"] < errors["unadjusted"]


def test_the_batched_fit_is_that_of_one_plain_regression():
    days = [day for n in range(90) if (day := JUNE + timedelta(days=n)).weekday() < 5]
    mean_f = np.array([degrees(day) for day in days], float)
    hourly = np.random.default_rng(0).random((1, len(days), 24))
    hourly[0, 3] = np.nan
    candidate = Candidate(MODELS[-1], 65, True, [6, 7, 8])
    design, known = candidate.design(days, mean_f), np.arange(len(days)).repeat(24) != 3
    whole = np.hstack([np.kron(design[:, :-2], np.eye(24)), design[:, -2:].repeat(24, axis=0)])
    expected = whole[-24:] @ np.linalg.lstsq(whole[known], hourly.ravel()[known], rcond=None)[0]
    fit = fit_best_candidates(hourly, days, mean_f, [candidate])
    assert fit.predict(days[-1], mean_f[-1])[0] == pytest.approx(expected)


def test_weather_match_takes_the_four_nearest_days(project):
    first, high_f = date(2021, 8, 4), {4: 70, 5: 88, 6: 89, 9: 91, 10: 92, 11: 99}  # by the day of August
    kw = {4: 1, 5: 2, 6: 3, 9: 4, 10: 5, 11: 6}
    weather = hourly_table("outdoor_temp_f", lambda day, _: high_f.get(day.day, 90), first)
    store_loads(project, lambda _, day, hour: kw.get(day.day, 9), first=first, weather=weather)
    assert shed(project, "weather-match").baseline_kw == 3.5


def test_a_method_that_lacks_an_input_names_its_key(project):
    store_loads(project, lambda *_: 1)
    for method, key in {
        "regression": "weather",
        "weather-match": "weather",
        "synthetic-control": "system_load",
        "top-down": "system_load",
    }.items():
        assert project.run("impacts", "--method", method).refused(f"'{key}'")


def test_synthetic_control_predicts_a_site_from_the_control_that_it_follows(project):
    def kw(device, day, hour):
        control = 50 if is_event(day, hour) else round(80 + 60 * chance(day, hour), 2)
        site = 80 if is_event(day, hour) else 2 * control + 5
        return {"site": site, "control": control, "other": 100 + 9 * chance(hour, day), "huge": 9 * site}[device]

    store_loads(
        project,
        kw,
        devices=("site", "control", "other", "huge"),
        first=JUNE,
        weather=hourly_table("outdoor_temp_f", degrees, JUNE),
        system_load=hourly_table("mw", lambda day, _: 100 * degrees(day), JUNE),
        enrollment=enrolled("dispatch_group", "site,", "huge,", "control,control", "other,Control"),
    )
    outcome = project.run("impacts", "--method", "synthetic-control")
    assert outcome.rows.devices[0] == 1
    assert outcome.rows.shed_kw[0] == pytest.approx(25, abs=1e-4)
    assert "1 with no control of like size" in outcome.err
    assert set(project.run("impacts", "--payments").rows.device_id) == {"site", "huge"}


def test_synthetic_control_says_so_when_no_device_is_dispatched(project):
    first = date(2021, 8, 9)
    store_loads(
        project,
        lambda *_: 1,
        first=first,
        weather=hourly_table("outdoor_temp_f", degrees, first),
        system_load=hourly_table("mw", lambda *_: 100, first),
        dispatches=table("start,end,dispatch_group", f"{EVENT_DAY} 16:00,{EVENT_DAY} 19:00,nobody"),
    )
    assert project.run("impacts", "--method", "synthetic-control").refused("no device is in any event's dispatch group")


def test_top_down_gives_new_yorks_published_event():
    predicted = np.array([33_751, 34_728, 35_267, 35_495, 35_520, 35_361, 34_755])
    found = system_shed(predicted, np.array([33_483, 33_767, 33_703, 33_817, 33_866, 33_706, 33_309]), 1431)
    assert round(found.ratio, 5) == 0.99206
    assert round(found.max_hour_kw, -3) == 1_396_000
    assert round(found.best_4_hours_kw, -3) == 1_357_000
    assert round(found.best_4_hours_percent) == 95


@pytest.mark.parametrize("expected", ["", 300])
def test_top_down_finds_a_planted_shed_with_no_store(expected, project):
    load = hourly_table(
        "mw", lambda day, hour: (100 + hour) * degrees(day) + 900 * chance(day, 1) - 300 * is_event(day, hour), JUNE
    )
    events = table("start,end,expected_mw", f"{EVENT_DAY} 16:00,{EVENT_DAY} 19:00,{expected}")
    project.program(source(), events=events, system_load=load, weather=hourly_table("outdoor_temp_f", degrees, JUNE))
    row = shed(project, "top-down")
    assert row.device_type == "system"
    assert row.shed_kw == pytest.approx(300_000)
    assert row.ratio == 1


def rolled_up(span, counts, sheds, aggregates, unique):
    starts = [f"2018-07-{1 + n % 28:02}T{n // 28:02}" for n in range(len(counts))]
    events = pd.DataFrame({"event_start": starts, "devices": counts, "shed_kw": sheds, "aggregate_shed_kw": aggregates})
    events = events.assign(device_type="meter", baseline_kw=1, shed_se_kw=0.1)
    devices = pd.DataFrame(
        {"device_id": range(unique), "event_start": starts[0], "device_type": "meter", "outdoor_temp_f": 80}
    )
    return rollup_table(events, devices, span, ["device_type"], Impacts()).iloc[0]


def test_roll_ups_give_the_published_figures():
    month = rolled_up("month", [1524] * 46 + [1543], 0.3153, 0, 39_999)
    assert month.participants_total == 71_647
    assert round(month.participants_mean, 2) == 1524.40
    assert round(month.aggregate_shed_kw, -1) == 480
    assert round(month.coincident_shed_kw, -1) == 12_610
    season = rolled_up("season", [5] * 4, 1, [639.0, 237.8, 137.8, -152.6], 5)
    assert season.avoided_cost_usd == 105_590.69
    assert season.shed_se_kw == pytest.approx(0.05)


def test_the_forecast_model_and_its_blank_winter():
    seen = pd.DataFrame(
        [(m, h, f) for m in (6, 7) for h in (17, 18) for f in (70, 80, 90)], columns=["month", "hour", "outdoor_temp_f"]
    )
    kw = 1.14 + 0.03 * (seen.outdoor_temp_f - 75).clip(0) + 0.13 * (seen.month == 7) + 0.2 * (seen.hour == 17)
    asked = pd.DataFrame({"month": [7, 1], "hour": 18, "outdoor_temp_f": 85})
    found = predict_shed_kw(seen.assign(shed_kw=kw, group="", participants=9), asked, pd.Series({"": 3}))
    assert list(found) == pytest.approx([1.57, np.nan], nan_ok=True)


def test_a_forecast_scales_by_devices_and_is_flat_under_elrp(project):
    store_loads(
        project,
        lambda _, day, hour: 10 - 1.57 * is_event(day, hour),
        extra="[impacts]\ninclusion_fraction = 0.48\nparticipation_fraction = 0.96\n",
        weather=hourly_table("outdoor_temp_f", degrees, JUNE),
        scenarios=table(
            "scenario,month,hour,outdoor_temp_f,devices", "1-in-2,1,18,30,", "1-in-2,8,18,85,1000", "1-in-2,8,3,70,"
        ),
    )
    assert list(project.run("forecast").rows.aggregate_shed_kw) == pytest.approx([np.nan, 723.456], nan_ok=True)
    assert list(project.run("forecast", "--method", "elrp").rows.aggregate_shed_kw) == [0, 1570]
    assert list(project.run("impacts", "--rollup", "season").rows.outdoor_temp_f) == [85]

"""The rows that payments rest on. The baseline is a flat 500 kW, so that a store needs only its event days."""

from datetime import date

import numpy as np
import pytest

from quarterhour.impacts.estimate import Estimate
from quarterhour.impacts.inputs.loads import ids_of
from quarterhour.impacts.inputs.period import MARGIN_SLOTS
from quarterhour.impacts.payments.connected_solutions import settle_connected_solutions
from quarterhour.impacts.payments.elrp import settle_elrp
from quarterhour.impacts.payments.performance import measure_performance, warn_about_performance
from quarterhour.schemas.errors import QuarterhourError
from tests.helpers import table
from tests.impacts.payments.rows import THURSDAY, WEDNESDAY, performance
from tests.impacts.site import enrolled, on_event_day, store_loads, study_of, write_days


def flat_baseline(study, devices, period, loads):
    assert period.day in study.event_days
    actual = loads.during(period.widened(MARGIN_SLOTS), ids_of(devices))
    return Estimate.from_model(actual, np.full(actual.shape, 500.0), np.full(len(devices), None))


def measured(project, warn=print):
    study = study_of(project, warn)
    return measure_performance(study, flat_baseline, study.all_dispatches, lambda estimate: estimate.shed_kw)


def test_elrp_pays_for_the_hours_in_which_load_fell_and_connected_solutions_for_the_methods_shed(project):
    study = study_of(store_loads(project, on_event_day(400, h16=550), first=THURSDAY))
    assert list(settle_elrp(study, flat_baseline).payment_usd) == [2 * 100 * 2]
    assert list(settle_connected_solutions(study, flat_baseline).payment_usd) == [(100 + 100 - 50) / 3 * 35]


def test_connected_solutions_takes_leavers_from_the_enrollment_and_pays_no_unlisted_device(project):
    enrollment = enrolled("unenrolled_on", "left,2021-09-01")
    store_loads(project, lambda *_: 400, devices=["left", "unlisted"], first=THURSDAY, enrollment=enrollment)
    rows = settle_connected_solutions(study_of(project), flat_baseline)
    assert list(rows.note) == ["forfeited: it left during the season", "not enrolled"]


def test_a_sixth_excused_day_is_refused_even_across_the_new_year(project):
    days = "2021-12-28|2021-12-29|2021-12-30|2022-01-03|2022-01-04|2022-01-05"
    months = "[impacts]\nsummer_months = [12, 1, 2]\n"
    store_loads(
        project, lambda *_: 400, first=THURSDAY, extra=months, enrollment=enrolled("excused_days", f"m1,{days}")
    )
    with pytest.raises(QuarterhourError, match="6 excused_days in summer 2021, and the limit is 5"):
        settle_connected_solutions(study_of(project), flat_baseline)


def test_with_no_event_in_season_there_is_a_warning_and_no_payment(project):
    april, warnings = date(2022, 4, 5), []
    study = study_of(store_loads(project, lambda *_: 400, [april], first=april), warnings.append)
    assert settle_connected_solutions(study, flat_baseline).empty
    assert warnings == ["2022-04-05: left out, as it is in neither summer_months nor winter_months"]


def test_an_unlisted_device_that_is_silent_in_an_event_is_described_as_on_its_last_event_day(project):
    tuesday = date(2021, 8, 10)
    store_loads(project, lambda *_: 400, [tuesday, WEDNESDAY, THURSDAY], first=THURSDAY)
    write_days(project, [tuesday], ["x"], lambda *_: 400, device_type="hpwh")
    write_days(project, [WEDNESDAY], ["x"], lambda *_: 400, device_type="window_ac")
    rows = measured(project).query("device_id == 'x'")
    assert list(rows.device_type) == ["hpwh", "window_ac", "window_ac"]
    assert list(rows.kw) == [100, 100, 0]
    assert list(rows.provisional_note) == [""] * 3


def test_an_event_before_a_device_enrolled_counts_as_zero_and_it_owes_no_data(project):
    enrollment = enrolled("enrolled_on,unenrolled_on", f"late,{THURSDAY},", f"silent,{THURSDAY},", "gone,,2021-08-01")
    events = [WEDNESDAY, THURSDAY]
    rows = measured(store_loads(project, lambda *_: 400, events, ["late", "gone"], WEDNESDAY, enrollment=enrollment))
    assert rows[["day", "device_id", "is_measured", "kw", "intervals_missing"]].values.tolist() == [
        [WEDNESDAY, "late", False, 0, 0],
        [WEDNESDAY, "silent", False, 0, 0],
        [THURSDAY, "late", True, 100, 0],
        [THURSDAY, "silent", False, 0, 12],
    ]


def test_a_held_interval_of_an_accounts_second_meter_is_counted_at_its_first(project):
    def kw(device, day, hour):
        return None if (device, hour) in [("b2", 16), ("b2", 17), ("b2", 18), ("a", 18)] else 200

    enrollment = enrolled("account_id", "a,A", "b1,B", "b2,B")
    store_loads(project, kw, devices=["a", "b1", "b2"], first=THURSDAY, enrollment=enrollment)
    write_days(project, [THURSDAY], ["b2"], lambda _, day, hour: 9e4 if hour == 16 else None, dataset="held")
    rows = measured(project)
    assert list(rows.intervals_held) == [0, 4, 4]
    assert list(rows.intervals_missing) == [4, 8, 8]


def test_a_season_is_provisional_while_it_has_events_beyond_the_data(project):
    days, warnings = [THURSDAY, "2021-08-19", "2021-08-20", "2022-01-20"], []
    dispatches = table("start,end", *(f"{day} 16:00,{day} 18:00" for day in days))
    rows = measured(store_loads(project, lambda *_: 400, first=THURSDAY, dispatches=dispatches), warnings.append)
    note = "provisional: the data has not reached 2 events"
    assert rows[["season", "hours", "provisional_note"]].values.tolist() == [["summer 2021", 2, note]]
    assert warnings == [f"summer 2021 is {note}"]


def test_each_warning_counts_devices_and_not_rows():
    unlisted = {"device_id": "u", "device_type": "thermostat", "intervals_held": 1, "unpaid_reason": "not enrolled"}
    rows = performance(
        *[{"device_id": "held", "intervals_held": 1}] * 2,
        {"device_id": "silent", "intervals_missing": 1},
        {"device_id": "battery", "device_type": "battery"},
        {"device_id": "thermostat", "device_type": "thermostat"},
        unlisted,
    )
    warnings = []
    warn_about_performance(rows, warnings.append)
    assert warnings == [
        "2 devices earned 0 in an event for lack of data. See intervals_held and intervals_missing",
        "1 device with no meter on the account, and so paid on the device's own kW",
        "1 device not in the enrollment, and so not paid",
    ]

from datetime import date

import pandas as pd
import pytest

import quarterhour as qh
from tests.helpers import runtime_day
from tests.pipelines.fleet import write_fleet


@pytest.fixture
def program(project):
    project.write("a/z.csv", runtime_day("2021-08-11", minutes=lambda slot: 20 if slot == 9 else slot % 5))
    return qh.open_program(str(write_fleet(project).folder))


def test_a_backfill_is_summed_up_and_its_rows_and_findings_can_be_read(program, project):
    summary = program.backfill()
    assert summary.files == 8
    assert summary.days == 3
    assert summary.held == 1
    assert summary.has_error is True
    assert list(program.intervals().kw) == pytest.approx(list(project.intervals().kw))
    assert list(program.intervals(held=True).held_by) == ["out_of_range"]
    (found,) = program.findings().query("check == 'out_of_range'").itertuples()
    assert found.first_day == date(2021, 8, 11)
    assert found.device_ids == ["t1"]
    assert program.backfill().is_idle


def test_days_are_inclusive_and_times_half_open(program):
    program.backfill()
    assert len(program.intervals("2021-08-10", date(2021, 8, 11), devices="t2")) == 2 * 96
    hour = program.intervals("2021-08-12 14:00", pd.Timestamp("2021-08-12T19:00Z"), devices=["t1", "t2"])
    assert list(hour.interval_start.dt.strftime("%H:%M")) == 2 * ["18:00", "18:15", "18:30", "18:45"]
    assert list(program.intervals(devices=[]).columns) == list(hour.columns)
    with pytest.raises(qh.QuarterhourError, match="not a date"):
        program.intervals("last week")


def test_before_a_backfill_it_says_to_run_one(program):
    with pytest.raises(qh.QuarterhourError, match="Run first: quarterhour backfill"):
        program.intervals()


@pytest.mark.filterwarnings("ignore::quarterhour.QuarterhourWarning")
def test_impacts_are_what_the_command_prints(demo):
    printed = demo.run("impacts", "--method", "unadjusted").rows
    pd.testing.assert_frame_equal(qh.open_program(demo.folder).impacts(method="unadjusted"), printed, check_dtype=False)

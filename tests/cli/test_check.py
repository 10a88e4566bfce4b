import re

import pytest

from tests.helpers import ZONE, run, table, times

HEADER = "device_id,timestamp,cool_minutes"
WEEK = times("2021-08-09", 7 * 96)


def sample(moments, device=lambda time: "t", minutes=lambda n: n % 9):
    return table(HEADER, *((device(time), time, minutes(n)) for n, time in enumerate(moments)))


SAMPLES = {
    "resolution of an hour or better": (sample(WEEK[::8]), "--interval-minutes", 120),
    "whole days": (sample([time for time in WEEK if "14" <= time[11:13] < "21"]),),
    "non-event days": (sample(WEEK[:96] + WEEK[-96:]),),
    "real runtime": (sample(WEEK, minutes=lambda _: 0),),
    "stable ids": (sample(WEEK, device=lambda time: f"anon-{time[8:10]}"),),
    "unambiguous times": (sample([f"8/{int(time[8:10]) - 8}/2021{time[10:]}" for time in WEEK]),),
    "known power rule": (
        table("device_id,timestamp,power", *(("w", t, ["on", "off"][n % 2]) for n, t in enumerate(WEEK[::24]))),
    ),
}


def check(project, text, *options):
    return run("check", project.write("sample.csv", text), "--timezone", ZONE, *options)


def test_a_good_sample_passes_every_standard(project):
    outcome = check(project, sample(WEEK))
    assert outcome.status == 0
    assert re.findall(r"pass  (.+?):", outcome.out) == list(SAMPLES)


@pytest.mark.parametrize("standard", SAMPLES)
def test_each_fault_fails_its_own_standard_and_says_what_to_ask_for(project, standard):
    outcome = check(project, *SAMPLES[standard])
    assert outcome.status == 3
    assert re.findall(r"FAIL  (.+?):.*\n +Ask for", outcome.out) == [standard]

"""A small program with one source of each shape, and a way to compare its store with a fresh one."""

import shutil

from tests.helpers import Project, runtime_day, source, table, times

ENROLLMENT = "device_id,manufacturer,account_id,dispatch_group,connected_load_kw,model"
STATES = "device_id,timestamp,power,target_temp_f,ambient_temp_f"


def write_fleet(project, *sections):
    for day in ("2021-08-10", "2021-08-11", "2021-08-12"):
        project.write(f"a/{day}.csv", runtime_day(day, ("t1", "t2")))
    project.write("w/1.csv", table(STATES, "w1,2021-08-10 22:10,on,72,75", "w2,2021-08-10 09:00,off,72,75"))
    project.write("w/2.csv", table(STATES, "w1,2021-08-12 03:20,,,70", "w2,2021-08-12 23:00,on,,"))
    readings = [("h1", time, n / 4) for n, time in enumerate(times("2021-08-10 00:05", 70, minutes=60))]
    project.write("h/1.csv", table("device_id,timestamp,cumulative_kwh", *readings[:30]))
    project.write("h/2.csv", table("device_id,timestamp,cumulative_kwh", *readings[30:]))
    return project.program(
        source("a"),
        source("w", "state_change"),
        source("h", "energy"),
        *sections,
        enrollment=table(ENROLLMENT, "t1,OEM A,1,G,3,", "t2,OEM A,2,G,,", "w1,OEM W,3,G,,X1", "h1,OEM H,4,G,,"),
        models=table("model,capacity_btuh,ceer", "X1,12000,12"),
        events=table("start,end", "2021-08-11 16:00,2021-08-11 19:00"),
    )


def undisturbed(project):
    """The contents of a new store, made in one run from the same inputs."""
    copy = Project(project.folder.with_name(f"{project.folder.name}-fresh"))
    shutil.rmtree(copy.folder, ignore_errors=True)
    shutil.copytree(project.folder, copy.folder, ignore=shutil.ignore_patterns("store"))
    copy.backfill()
    return copy.contents()


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))

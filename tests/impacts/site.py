"""Programs whose loads are given hour by hour. Events run from 16:00 to 19:00."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa

from quarterhour.connectors.reference.tables import read_reference
from quarterhour.impacts.study import Study
from quarterhour.schemas.clock import HOUR, QUARTER, day_window, days_between, to_wall
from quarterhour.schemas.intervals import INTERVALS
from quarterhour.schemas.program.file import load_program
from quarterhour.store.dataset import write_intervals
from quarterhour.store.layout import Store, day_folder
from tests.helpers import ZONE, source, table

EVENT_DAY = date(2021, 8, 12)  # a Thursday
FIRST_DAY = date(2021, 7, 26)
METERS = source("m", "energy", device_type="meter", interval_minutes=60)


def store_loads(project, kw, events=(EVENT_DAY,), devices=("m1",), first=FIRST_DAY, extra="", **tables):
    """Write a program, and put its meters' loads straight into its store, which is far quicker than a backfill.

    `kw(device, day, hour)` is the hour's load, or the loads of its four quarters, or None for no intervals.
    `dispatches` is the text of the events file, for a test that needs more than the days in `events`.
    """
    _write_program(project, events, extra, tables)
    write_days(project, days_between(first, max(events)), devices, kw)
    return project


def backfill_loads(project, kw, events=(EVENT_DAY,), devices=("m1",), first=FIRST_DAY, extra="", **tables):
    """The program of `store_loads`, with its loads taken from a file through the conversion and the gate."""
    rows = [
        (device, f"{day} {hour:02}:00", load)
        for device in devices
        for day in days_between(first, max(events))
        for hour in range(24)
        if (load := kw(device, day, hour)) is not None
    ]
    project.write("m/1.csv", table("device_id,timestamp,kw", *rows))
    _write_program(project, events, extra, tables).backfill()
    return project


def _write_program(project, events, extra, tables):
    listed = tables.pop("dispatches", None) or table("start,end", *(f"{day} 16:00,{day} 19:00" for day in events))
    return project.program(METERS, extra, events=listed, **tables)


def write_days(project, days, devices, value, column="kw", dataset="intervals", **constants):
    """Write `value(device, day, hour)` to a column of a dataset, in place of any earlier values of that column.

    `constants` fill other columns, unless the enrollment gives a device its own value.
    """
    program = load_program(project.file)
    folder = getattr(Store.open(program, create=True), dataset)
    listed = {row["device_id"]: row for row in read_reference(program, print).enrollment.to_pylist()}
    constants = {"manufacturer": "OEM M", "device_type": "meter", "coverage": 1.0} | constants
    for day in days:
        window = day_window(day, ZONE)
        starts = np.arange(window.start, window.end, QUARTER)
        hours = to_wall(starts[::4], ZONE) // HOUR % 24
        by_device = []
        for device in devices:
            values = np.full((len(hours), 4), np.nan)
            for row, hour in enumerate(hours.tolist()):
                values[row] = value(device, day, hour)
            stated = {name: text for name, text in listed.get(device, {}).items() if text and name in INTERVALS.names}
            columns = {
                name: [cell] * len(starts) for name, cell in (constants | stated | {"device_id": device}).items()
            }
            columns |= {"interval_start": starts, column: values.ravel()}
            blanks = {field.name: pa.nulls(len(starts), field.type) for field in INTERVALS}
            by_device.append(pa.table(blanks | columns, INTERVALS).filter(~np.isnan(values.ravel())))
        if rows := pa.concat_tables(by_device):
            write_intervals(rows, day_folder(folder, day) / f"{column}.parquet")


def study_of(project, warn=print):
    program = load_program(project.file)
    return Study(program, read_reference(program, warn), warn)


def on_event_day(usual, **by_hour):
    """A flat load, but for some hours of the event day, given as h16=400."""
    return lambda _, day, hour: by_hour.get(f"h{hour}", usual) if day == EVENT_DAY else usual


def shed(project, method, *options):
    (row,) = project.run("impacts", "--method", method, *options).rows.itertuples()
    return row


def audit(project, method):
    project.run("impacts", "--method", method, "--audit", project.folder / "audit.csv")
    return pd.read_csv(project.folder / "audit.csv")


def hourly_table(column, value, first, last=EVENT_DAY):
    days = [first + timedelta(days=n) for n in range((last - first).days + 1)]
    return table(
        f"timestamp,{column}", *((f"{day} {hour:02}:00", value(day, hour)) for day in days for hour in range(24))
    )


def enrolled(columns, *rows):
    return table(f"manufacturer,device_id,{columns}", *(f"OEM M,{row}" for row in rows))

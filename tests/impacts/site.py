"""Programs whose loads are given hour by hour."""

from datetime import date, timedelta

from tests.helpers import source, table

EVENT_DAY = date(2021, 8, 12)  # a Thursday


def backfill_loads(project, kw, events=(EVENT_DAY,), devices=("m1",), first=date(2021, 7, 26), extra="", **tables):
    """`kw(device, day, hour)` is a meter's load, or None for no row. Events run from 16:00 to 19:00.

    `calls` is the events file, where it has more than that.
    """
    days = [first + timedelta(days=n) for n in range((max(events) - first).days + 1)]
    rows = [
        (device, f"{day} {hour:02}:00", load)
        for device in devices
        for day in days
        for hour in range(24)
        if (load := kw(device, day, hour)) is not None
    ]
    project.write("m/1.csv", table("device_id,timestamp,kw", *rows))
    tables["events"] = tables.pop("calls", None) or table("start,end", *(f"{day} 16:00,{day} 19:00" for day in events))
    project.program(source("m", "energy", device_type="meter", interval_minutes=60), extra, **tables).backfill()
    return project


def on_event_day(usual, **by_hour):
    """A flat load, but for some hours of the event day, given as h16=400."""
    return lambda _, day, hour: by_hour.get(f"h{hour}", usual) if day == EVENT_DAY else usual


def shed(project, method, *options):
    (row,) = project.run("impacts", "--method", method, *options).rows.itertuples()
    return row


def hourly_table(column, value, first, last=EVENT_DAY):
    days = [first + timedelta(days=n) for n in range((last - first).days + 1)]
    return table(
        f"timestamp,{column}", *((f"{day} {hour:02}:00", value(day, hour)) for day in days for hour in range(24))
    )


def enrolled(columns, *rows):
    return table(f"manufacturer,device_id,{columns}", *(f"OEM M,{row}" for row in rows))

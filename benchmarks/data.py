"""Simulated seasons, as CSV files."""

from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

ZONE = "America/New_York"
FIRST_DAY = date(2021, 6, 1)
_PLAIN = pyarrow.csv.WriteOptions(quoting_style="none", quoting_header="none")
_HEADLESS = pyarrow.csv.WriteOptions(quoting_style="none", include_header=False)


def device_ids(devices):
    return pa.array([f"T{number:06}" for number in range(devices)])


def write_program(folder, connector, devices, days, extra=""):
    """With an enrollment, and an event every fourth day of the last forty."""
    number = np.arange(devices)
    enrollment = {
        "device_id": device_ids(devices),
        "manufacturer": pa.array(["OEM A", "OEM B", "OEM C", "OEM D"]).take(number % 4),
        "account_id": pa.array([f"{n:08}" for n in number]),
        "dispatch_group": pa.repeat("Summer", devices),
        "connected_load_kw": (16 + number % 11) / 10 if connector == "runtime" else (5 + number % 8) / 10,
    }
    (folder / "inbox").mkdir(parents=True)
    pyarrow.csv.write_csv(pa.table(enrollment), folder / "enrollment.csv", _PLAIN)
    event_days = [FIRST_DAY + timedelta(days=day) for day in range(max(0, days - 40), days, 4)]
    (folder / "events.csv").write_text("start,end\n" + "".join(f"{day} 16:00,{day} 19:00\n" for day in event_days))
    (folder / "program.toml").write_text(
        f'name = "Benchmark"\ntimezone = "{ZONE}"\nenrollment = "enrollment.csv"\nevents = "events.csv"\n'
        f'[[sources]]\nname = "fleet"\nconnector = "{connector}"\n' + (extra or 'files = "inbox/*.csv"\n')
    )


def runtime_day(devices, day, slots=range(96)):
    """Every device's rows for some quarter hours, with local times."""
    random, slots, rows = np.random.default_rng(day), np.array(slots), devices * len(slots)
    outdoor = (
        76 + random.normal(0, 3) + 9 * np.cos((slots / 4 - 15.5) / 24 * 2 * np.pi) + random.normal(0, 1, (devices, 1))
    )
    setpoint = np.repeat(70 + np.arange(devices) % 7, len(slots))
    minutes = np.clip((outdoor.ravel() - setpoint) * 0.6 + random.normal(0, 3, rows), 0, 15)
    times = pa.array([f"{FIRST_DAY + timedelta(days=day)} {slot // 4:02}:{slot % 4 * 15:02}" for slot in slots])
    return pa.table(
        {
            "device_id": pa.DictionaryArray.from_arrays(np.repeat(np.arange(devices), len(slots)), device_ids(devices)),
            "timestamp": pa.DictionaryArray.from_arrays(np.tile(np.arange(len(slots)), devices), times),
            "cool_minutes": _decimals(minutes, 2),
            "mode": pa.DictionaryArray.from_arrays(np.zeros(rows, np.int8), ["cool"]),
            "indoor_temp_f": _decimals(setpoint + random.normal(0.3, 0.7, rows), 1),
            "outdoor_temp_f": _decimals(outdoor.ravel(), 1),
            "cool_setpoint_f": setpoint.astype(np.int8),
        }
    )


def write_day(folder, table, day):
    pyarrow.csv.write_csv(table, folder / "inbox" / f"{FIRST_DAY + timedelta(days=day)}.csv", _PLAIN)


def write_one_file(folder, devices, days):
    with (folder / "inbox" / "season.csv").open("wb") as file:
        for day in range(days):
            pyarrow.csv.write_csv(runtime_day(devices, day), file, _HEADLESS if day else _PLAIN)


def write_by_device(folder, devices, days):
    season = [runtime_day(devices, day) for day in range(days)]
    for number, device in enumerate(device_ids(devices).to_pylist()):
        rows = pa.concat_tables([day.slice(number * 96, 96) for day in season])
        plain = pa.table({name: pc.cast(rows[name], pa.string()) for name in rows.column_names}).combine_chunks()
        pyarrow.csv.write_csv(plain, folder / "inbox" / f"{device}.csv", _PLAIN)


def state_day(devices, day, changes):
    """Each device's changes at random seconds, in order of time. Most set one field, and leave the others blank."""
    random, rows = np.random.default_rng(day), devices * changes
    stretch = 86_400 // changes
    second = (np.arange(changes) * stretch + random.integers(0, stretch, (devices, changes))).ravel()
    is_first = (np.arange(rows) % changes == 0) & (day == 0)
    field = random.random(rows)
    instants = np.datetime64(FIRST_DAY + timedelta(days=day), "s") + second
    table = pa.table(
        {
            "device_id": device_ids(devices).take(np.repeat(np.arange(devices), changes)),
            "timestamp": pa.array(instants).cast(pa.string()),
            "power": pa.array(["off", "on"]).take(
                pa.array(random.integers(0, 2, rows), mask=(field >= 0.3) & ~is_first)
            ),
            "mode": pa.array(["cool", "eco", "fan"]).take(
                pa.array(random.integers(0, 3, rows), mask=(field >= 0.1) & ~is_first)
            ),
            "target_temp_f": pa.array(random.integers(68, 76, rows), mask=(field >= 0.2) & ~is_first),
            "ambient_temp_f": pa.array(random.integers(68, 82, rows), mask=(field < 0.3) & ~is_first),
        }
    )
    return table.take(np.argsort(second, kind="stable"))


def _decimals(values, places):
    """As text, formatting each distinct value once."""
    whole = np.round(values * 10**places).astype(np.int16)
    texts = [f"{n / 10**places:g}" for n in range(int(whole.max()) + 1)]
    return pa.DictionaryArray.from_arrays(whole, texts)

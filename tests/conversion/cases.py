"""Random records of each shape, around midnight and both clock changes, dealt into files."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from hypothesis import strategies as st

from tests.conversion.direct import row, state
from tests.conversion.walk import MESSAGES, walk_rows, walk_states
from tests.helpers import ZONE, table

FILES = range(MESSAGES)
# The rows of a "mixed" kind state their own lengths, and mixed energy has register readings among its rows.
KINDS = ["runtime", "energy", "mixed runtime", "mixed energy", "register", "states"]
MOMENTS = ["2021-08-12T00:00-04:00", "2021-03-14T03:00-04:00", "2021-11-07T01:00-05:00"]
ROW_SECONDS = [300, 900, 1200, 3600]
_STATES = {
    "power": ["on", "on", "off"],
    "mode": ["cool", "heat", "fan", "eco"],
    "target_temp_f": [70, 72],
    "ambient_temp_f": [70, 72, 74],
    "action": ["cooling", "heating", "idle"],
    "online": ["true", "true", "false"],
}


@dataclass
class Case:
    connector: str
    settings: dict
    columns: list
    records: list  # as `walk.py` describes them
    walk: Callable = field(repr=False)

    def files(self):
        """The CSV text of each file that has a record, by the file's number."""
        headers, rows = {}, {}
        for record in self.records:
            time = datetime.fromtimestamp(record["time"], ZoneInfo(ZONE)).isoformat()
            cells = self._values(record) | {"interval_seconds": record.get("seconds")}
            columns = ["cumulative_kwh"] if record.get("seconds") == 0 else self.columns
            headers[record["file"]] = ",".join(["device_id", "timestamp", *columns])
            rows.setdefault(record["file"], []).append([record["device"], time, *map(cells.get, columns)])
        return {number: table(headers[number], *rows[number]) for number in rows}

    def parsed(self, file):
        """The records of one file as `convert_files` takes them. Like a connector, this leaves blank records out."""
        parsed = []
        for record in self.records:
            if record["file"] != file or not (values := self._values(record)):
                continue
            time, device = record["time"] * 1000, record["device"]
            if "state" in record:
                online = {"true": "on", "false": "off"}.get(values.get("online"))
                parsed.append(state(time, device=device, **values | {"online": online}))
            else:
                parsed.append(row(time, record["seconds"] / 60, device, **values))
        return parsed

    def _values(self, record):
        """A record's values that are not blank, by column."""
        if "state" in record:
            return record["state"]
        name = self.columns[0] if record["seconds"] else "cumulative_kwh"
        return {} if record["value"] is None else {name: record["value"]}

    def check(self, intervals, files=(*FILES, MESSAGES)):
        """Compare a DataFrame of intervals with the walk through the records of `files`, and return the walk."""
        walk = self.walk([record for record in self.records if record["file"] in files])
        starts = pd.to_datetime(intervals.interval_start).map(pd.Timestamp.timestamp)
        keys = list(zip(intervals.device_id, starts, strict=True))
        assert keys == sorted(walk.intervals)
        expected = [walk.intervals[key] for key in keys]
        assert list(intervals.coverage * 900) == pytest.approx([interval.seconds for interval in expected])
        assert list(intervals.kwh) == pytest.approx([interval.kwh for interval in expected], abs=1e-9)
        assert list(intervals.kw) == pytest.approx([3600 * interval.kwh / interval.seconds for interval in expected])
        if self.connector != "state_change":
            published = [{"restated", "conflicting"}.intersection(flags.split("|")) for flags in intervals["flags"]]
            assert published == [interval.flags - {"repeated"} for interval in expected]
        return walk


@st.composite
def cases(draw, kind, hours=2, least_step=1, for_csv=True):
    """Records within `hours` of a moment. Their times are multiples of `least_step` seconds.

    A case `for_csv` has no MQTT messages, and no file that holds both rows and register readings.
    """
    middle = int(datetime.fromisoformat(draw(st.sampled_from(MOMENTS))).timestamp())
    grain = max(least_step, draw(st.sampled_from([1, 300, 900, 3600])))
    step, reach = min(grain, ROW_SECONDS[0]), hours * 3600 // grain
    time = st.integers(-reach, reach).map(lambda n: middle + n * grain)
    keys = {
        "device": st.sampled_from(["007", "b"]),
        "time": time | st.sampled_from([middle, middle - 3600]),  # so that many records share an instant
        "file": st.sampled_from(FILES if for_csv or kind == "states" else [*FILES, MESSAGES]),
    }

    def records(**values):
        return draw(st.lists(st.fixed_dictionaries(keys | values), min_size=3, max_size=16))

    if kind == "states":
        optional = {name: st.sampled_from(words) for name, words in _STATES.items()}
        if draw(st.booleans()):
            del optional["action"]
        on, off = (draw(st.sampled_from([0.5, hours / 2, 72])) for _ in range(2))
        return Case(
            "state_change",
            {"connected_load_kw": 2, "max_hold_on_hours": on, "max_hold_off_hours": off},
            list(_STATES),
            records(state=st.fixed_dictionaries({}, optional=optional)),
            partial(walk_states, rated_kw=2, hold_on=on * 3600, hold_off=off * 3600, step=step),
        )

    if kind.endswith("runtime"):
        connector, settings, columns = "runtime", {"connected_load_kw": 3}, ["cool_minutes"]
        walk = partial(walk_rows, kw_of=lambda minutes, seconds: 3 * minutes * 60 / seconds, step=step)
    else:
        connector, settings, columns = "energy", {"device_type": "meter"}, ["kwh"]
        walk = partial(walk_rows, kw_of=lambda kwh, seconds: kwh * 3600 / seconds, step=step)
    if kind == "register":
        lengths = [0]
    elif kind.startswith("mixed"):
        lengths, columns = ROW_SECONDS, [*columns, "interval_seconds"]
        if kind == "mixed energy" and not for_csv:
            lengths = [*lengths, 0, 0]
    else:
        lengths = [draw(st.sampled_from(ROW_SECONDS))]
        settings["interval_minutes"] = lengths[0] // 60
    rows = records(seconds=st.sampled_from(lengths), value=st.integers(0, 5) | st.none())
    if kind == "mixed energy" and for_csv:
        register_file = draw(st.sampled_from(FILES))
        rows = [record | {"seconds": 0} if record["file"] == register_file else record for record in rows]
    return Case(connector, settings, columns, _with_rising_readings(rows), walk)


def _with_rising_readings(records):
    """Make the register rise with time, so that it needs no cleaning. Readings of one instant may still differ."""
    times = sorted({record["time"] for record in records})

    def rising(reading):
        return reading | {"value": (4 * times.index(reading["time"]) + (reading["value"] or 0) % 4) / 1024}

    return [record if record["seconds"] else rising(record) for record in records]

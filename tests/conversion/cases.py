"""Random records of each shape, around midnight and both clock changes, dealt into files."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from hypothesis import strategies as st

from tests.conversion.walk import walk_register, walk_rows, walk_states
from tests.helpers import ZONE, table

FILES = 3
MOMENTS = ["2021-08-12T00:00-04:00", "2021-03-14T03:00-04:00", "2021-11-07T01:00-05:00"]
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
    records: list
    walk: Callable = field(repr=False)

    def files(self):
        """The text of each file that has a record, by its number."""
        rows = {}
        for record in self.records:
            time = datetime.fromtimestamp(record["time"], ZoneInfo(ZONE)).isoformat()
            values = [record["state"].get(name) for name in self.columns] if "state" in record else [record["value"]]
            rows.setdefault(record["file"], []).append([record["device"], time, *values])
        return {number: table(",".join(["device_id", "timestamp", *self.columns]), *rows[number]) for number in rows}

    def check(self, intervals, files=range(FILES)):
        expected = self.walk([record for record in self.records if record["file"] in files])
        starts = pd.to_datetime(intervals.interval_start).map(pd.Timestamp.timestamp)
        keys = list(zip(intervals.device_id, starts, strict=True))
        assert keys == sorted(expected)
        assert list(intervals.coverage * 900) == pytest.approx([expected[key][0] for key in keys])
        assert list(intervals.kwh) == pytest.approx([expected[key][1] for key in keys], abs=1e-9)
        assert list(intervals.kw) == pytest.approx([3600 * kwh / seen for seen, kwh in map(expected.get, keys)])


@st.composite
def cases(draw, kind, hours=2, step=1):
    """Records within `hours` of a moment. Their times are multiples of `step` seconds."""
    middle = int(datetime.fromisoformat(draw(st.sampled_from(MOMENTS))).timestamp())
    grain = max(step, draw(st.sampled_from([1, 300, 900, 3600])))
    reach = hours * 3600 // grain
    keys = {
        "device": st.sampled_from(["007", "b"]),
        "time": st.integers(-reach, reach).map(lambda n: middle + n * grain),
        "file": st.integers(0, FILES - 1),
    }

    def records(**values):
        is_row = None if "state" in values else lambda r: (r["device"], r["time"], r["file"])
        return draw(st.lists(st.fixed_dictionaries(keys | values), min_size=3, max_size=16, unique_by=is_row))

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
            lambda records: walk_states(records, 2, on * 3600, off * 3600, step),
        )
    if kind == "register":
        readings = _rising(records(value=st.integers(0, 3)))
        return Case("energy", {"device_type": "meter"}, ["cumulative_kwh"], readings, lambda r: walk_register(r, step))
    minutes = draw(st.sampled_from([5, 15, 20, 60]))
    rows = records(value=st.none() | st.integers(0, 5))
    if kind == "runtime":
        settings = {"interval_minutes": minutes, "connected_load_kw": 3}
        return Case(
            "runtime",
            settings,
            ["cool_minutes"],
            rows,
            lambda r: walk_rows(r, minutes * 60, lambda m: m / minutes * 3, step),
        )
    settings = {"interval_minutes": minutes, "device_type": "meter"}
    return Case(
        "energy", settings, ["kwh"], rows, lambda r: walk_rows(r, minutes * 60, lambda e: e * 60 / minutes, step)
    )


def _rising(records):
    """Falls and stalls are cleaned, which `test_lengths.py` covers. Readings of one instant may still differ."""
    times = sorted({record["time"] for record in records})
    return [r | {"value": (4 * times.index(r["time"]) + r["value"]) / 1024} for r in records]


KINDS = ["runtime", "energy", "register", "states"]

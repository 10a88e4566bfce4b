"""The conversion done the slow and obvious way: visit every second, and ask what the device was drawing.

A record is a dict with `device`, `time` (epoch seconds), `file` and its values. Each walk returns, by device and
interval start, the seconds observed and the kWh.
"""

from collections import defaultdict
from itertools import pairwise


def walk_rows(records, seconds, kw_of, step=1):
    """Rows that last `seconds`. Of those that cover a moment, the one from the last file wins, and then the latest."""
    by_start = {(r["device"], r["time"]): r for r in _in_order(records) if r["value"] is not None}
    drawing = {}
    for record in sorted(by_start.values(), key=lambda record: (record["file"], record["time"])):
        for moment in range(record["time"], record["time"] + seconds, step):
            drawing[record["device"], moment] = kw_of(record["value"])
    return _sum(drawing, step)


def walk_register(records, step=1):
    readings = sorted({(r["device"], r["time"]): r["value"] for r in _in_order(records)}.items())
    drawing = {}
    for ((device, start), before), ((other, end), after) in pairwise(readings):
        if device == other:
            for moment in range(start, end, step):
                drawing[device, moment] = (after - before) * 3600 / (end - start)
    return _sum(drawing, step)


def walk_states(records, rated_kw, hold_on, hold_off, step=1):
    changes = defaultdict(dict)
    for record in _in_order(records):
        if record["state"]:
            changes[record["device"], record["time"]].update(record["state"])
    drawing, moments = {}, [time for _, time in changes] or [0]
    for device in {device for device, _ in changes}:
        state, heard = {}, None
        for moment in range(min(moments), max(moments), step):
            if (device, moment) in changes:
                state, heard = state | changes[device, moment], moment
            if "power" not in state or state.get("online") == "false":
                continue
            if moment - heard < (hold_on if state["power"] == "on" else hold_off):
                drawing[device, moment] = rated_kw * _draws(state)
    return _sum(drawing, step)


def _draws(state):
    if state["power"] == "off":
        return False
    if "action" in state:
        return state["action"] != "idle"
    if state.get("mode") == "fan":
        return False
    if "ambient_temp_f" not in state or "target_temp_f" not in state:
        return True
    if state.get("mode") == "heat":
        return state["ambient_temp_f"] < state["target_temp_f"]
    return state["ambient_temp_f"] > state["target_temp_f"]


def _in_order(records):
    return sorted(records, key=lambda record: record["file"])


def _sum(drawing, step):
    totals = defaultdict(lambda: [0, 0.0])
    for (device, moment), kw in drawing.items():
        total = totals[device, moment // 900 * 900]
        total[0] += step
        total[1] += kw * step / 3600
    return dict(totals)

"""The baseline methods. Each is a setting of the one day-matching baseline in `baseline.py`."""

from __future__ import annotations

from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.fields import nearest
from quarterhour.schemas.program.impacts import Baseline
from quarterhour.schemas.program.model import Program

ISO_NE, CONNECTED_SOLUTIONS, ELRP = "iso-ne", "connected-solutions", "elrp"

_PRESETS = {
    ISO_NE: Baseline(adjustment="additive", floor_at_zero=True),
    "unadjusted": Baseline(),
    CONNECTED_SOLUTIONS: Baseline(
        weekend_days=5, adjustment="additive", least_adjustment=0, positive_hours_only=True, cap_at_highest_load=True
    ),
    ELRP: Baseline(
        day_types="all",
        adjustment="ratio",
        adjustment_starts_minutes_before=240,
        adjustment_minutes=180,
        least_adjustment=1.0,
        most_adjustment=1.4,
        positive_hours_only=True,
    ),
    "dynamic": Baseline(adjustment="dynamic"),
}


def methods(program: Program) -> dict[str, Baseline]:
    if taken := sorted(_PRESETS.keys() & program.impacts.methods.keys()):
        raise QuarterhourError(f"the method {taken[0]!r} is built in", "Give yours another name.", program.file)
    known = _PRESETS | program.impacts.methods
    if program.impacts.iso_ne_adjustment == "quarter-hour":
        known[ISO_NE] = known[ISO_NE].model_copy(
            update={"adjustment_starts_minutes_before": 75, "adjustment_minutes": 15}
        )
    return known


def method_named(name: str, program: Program) -> Baseline:
    known = methods(program)
    if name not in known:
        raise QuarterhourError(f"unknown method {name!r}", nearest(name, list(known)))
    return known[name]

"""The baseline methods by name."""

from __future__ import annotations

from quarterhour.impacts.baselines.matching import DayMatching, WithoutSolar
from quarterhour.impacts.baselines.regression import regression
from quarterhour.impacts.baselines.storage import WithStorage
from quarterhour.impacts.baselines.synthetic import synthetic_control
from quarterhour.impacts.study import Estimator
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.fields import suggest_known_word
from quarterhour.schemas.program.impacts import Baseline
from quarterhour.schemas.program.model import Program

ISO_NE, CONNECTED_SOLUTIONS, ELRP = "iso-ne", "connected-solutions", "elrp"
SYNTHETIC_CONTROL, TOP_DOWN = "synthetic-control", "top-down"

_PRESETS = {
    ISO_NE: Baseline(adjustment="additive", floor_at_zero=True, adjusts_before_notice=True),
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
        event_days="own",
    ),
    "dynamic": Baseline(adjustment="dynamic", event_days="own"),
}


def methods(program: Program) -> dict[str, Estimator]:
    """A program's own method outranks one that was built in after the first release."""
    if taken := sorted(_PRESETS.keys() & program.impacts.methods.keys()):
        raise QuarterhourError(f"the method {taken[0]!r} is built in", "Give yours another name.", program.file)
    known = _PRESETS | program.impacts.methods
    if program.impacts.iso_ne_adjustment == "quarter-hour":
        known[ISO_NE] = known[ISO_NE].model_copy(
            update={"adjustment_starts_minutes_before": 75, "adjustment_minutes": 15}
        )
    kinds = {CONNECTED_SOLUTIONS: WithStorage, "dynamic": WithoutSolar}
    matching: dict[str, Estimator] = {name: kinds.get(name, DayMatching)(settings) for name, settings in known.items()}
    weather_match = DayMatching(Baseline(days=4, match="temperature", lookback_days=90))
    later: dict[str, Estimator] = {
        "regression": regression,
        "weather-match": weather_match,
        SYNTHETIC_CONTROL: synthetic_control,
    }
    return matching | {name: method for name, method in later.items() if name not in matching}


def method_named(name: str, program: Program) -> Estimator:
    known = methods(program)
    if name not in known:
        raise QuarterhourError(f"unknown method {name!r}", suggest_known_word(name, [*known, TOP_DOWN]))
    return known[name]

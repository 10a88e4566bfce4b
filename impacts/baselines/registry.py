"""The baseline methods by name. `docs/impacts.md` gives the source of each."""

from __future__ import annotations

from quarterhour.impacts.baselines.matching import DayMatching, DayMatchingWithoutSolar
from quarterhour.impacts.baselines.regression import Regression
from quarterhour.impacts.baselines.storage import DayMatchingWithStorage
from quarterhour.impacts.baselines.synthetic import SyntheticControl
from quarterhour.impacts.study import Estimator
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.fields import suggest_known_word
from quarterhour.schemas.program.impacts import Baseline
from quarterhour.schemas.program.model import Program

ISO_NE = "iso-ne"
CONNECTED_SOLUTIONS = "connected-solutions"
ELRP = "elrp"
SYNTHETIC_CONTROL = "synthetic-control"
TOP_DOWN = "top-down"  # it sees no devices, so it is not an `Estimator`: see `impacts/top_down.py`

_ISO_NE_BY_HOUR = Baseline(adjustment="additive", floor_at_zero=True, adjusts_before_notice=True)
_ISO_NE_BY_QUARTER_HOUR = _ISO_NE_BY_HOUR.model_copy(
    update={"adjustment_starts_minutes_before": 75, "adjustment_minutes": 15}
)
_CONNECTED_SOLUTIONS = Baseline(
    weekend_days=5, adjustment="additive", least_adjustment=0, positive_hours_only=True, cap_at_highest_load=True
)
_ELRP = Baseline(
    day_types="all",
    adjustment="ratio",
    adjustment_starts_minutes_before=240,
    adjustment_minutes=180,
    least_adjustment=1.0,
    most_adjustment=1.4,
    event_days="own",
)


def build_methods(program: Program) -> dict[str, Estimator]:
    """A new estimator for each built-in method, and for each method that the program defines."""
    by_quarter_hour = program.impacts.iso_ne_adjustment == "quarter-hour"
    reserved: dict[str, Estimator] = {
        ISO_NE: DayMatching(_ISO_NE_BY_QUARTER_HOUR if by_quarter_hour else _ISO_NE_BY_HOUR),
        "unadjusted": DayMatching(Baseline()),
        CONNECTED_SOLUTIONS: DayMatchingWithStorage(_CONNECTED_SOLUTIONS),
        ELRP: DayMatching(_ELRP),
        "dynamic": DayMatchingWithoutSolar(Baseline(adjustment="dynamic", event_days="own")),
    }
    # A program file of release 0.1.0 may have given one of these names to its own method, which then wins.
    replaceable: dict[str, Estimator] = {
        "regression": Regression(),
        "weather-match": DayMatching(Baseline(days=4, match="temperature", lookback_days=90)),
        SYNTHETIC_CONTROL: SyntheticControl(),
    }
    own = {name: DayMatching(settings) for name, settings in program.impacts.methods.items()}
    if clashes := sorted(reserved.keys() & own.keys()):
        raise QuarterhourError(f"the method {clashes[0]!r} is built in", "Give yours another name.", program.file)
    return {**reserved, **own, **{name: method for name, method in replaceable.items() if name not in own}}


def build_method(name: str, program: Program) -> Estimator:
    """A new estimator for the method of this name. An unknown name is refused, with a suggestion."""
    methods = build_methods(program)
    if name not in methods:
        raise QuarterhourError(f"unknown method {name!r}", suggest_known_word(name, [*methods, TOP_DOWN]))
    return methods[name]

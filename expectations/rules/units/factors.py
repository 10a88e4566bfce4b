"""The known mistakes of unit, and the bounds that all rules about units share.

A factor is the delivered value divided by the true one, so 0.25 means that the values are a quarter of the truth.
"""

from __future__ import annotations

import math

from quarterhour.expectations.checks.declaration import Bound, ProfileTable, Range
from quarterhour.schemas.findings import Cause
from quarterhour.schemas.program.gate import Thresholds

RUNTIME_MISTAKES = {
    1 / 4: "quarter hours sent as hours, or one row in four",
    1 / 9: "a percentage sent as seconds",
    1 / 12: "five-minute rows read as hourly ones",
    1 / 15: "a share of the interval (0 to 1) sent as minutes",
    1 / 60: "hours sent as minutes, or minutes as seconds",
    1 / 100: "a share (0 to 1) sent as a percentage",
}
ENERGY_MISTAKES = {
    4: "kW sent as the kWh of a quarter hour",
    1 / 4: "the kWh of a quarter hour sent as kW",
    12: "kW sent as the kWh of five minutes",
    1 / 12: "the kWh of five minutes sent as kW",
    60: "kW sent as the kWh of one minute",
    1 / 60: "the kWh of one minute sent as kW",
    1000: "Wh sent as kWh",
    1 / 1000: "kWh sent as Wh",
}
HALF_HOUR_MISTAKES = {2: "kW sent as the kWh of half an hour", 1 / 2: "the kWh of half an hour sent as kW"}
KNOWN_FACTORS = (4, 9, 12, 15, 60, 100, 1000)  # and their inverses
OTHER_ROUND_FACTORS = (2, 3, 5, 6, 10, 20, 30)  # no known mistake gives these, and none may be taken for a known one

# These were tuned on the gate's benchmark. An uncertainty is a standard deviation of a factor's natural logarithm.
LEAST_UNCERTAINTY = 0.03
MOST_DEVIATIONS = 3  # between the estimate and the known factor
LEAST_LIKELIHOOD_RATIO = 10  # of the known factor, against the next nearest factor


def identify_factor(estimate: float, uncertainty: float, has_half_hour_rows: bool = False) -> float | None:
    """The known factor that an estimate clearly points to, or None.

    An estimate of 4.2 gives 4 if it is uncertain by 5%. If it is uncertain by 20%, the factor could as well be 5.
    """
    if math.isnan(uncertainty):
        return None
    deviations = {
        factor: abs(abs(math.log(estimate)) - math.log(factor)) / max(uncertainty, LEAST_UNCERTAINTY)
        for factor in (*KNOWN_FACTORS, *OTHER_ROUND_FACTORS)
    }
    nearest, second, *_ = sorted(deviations, key=deviations.__getitem__)
    log_likelihood_ratio = (deviations[second] ** 2 - deviations[nearest] ** 2) / 2
    is_known = nearest in KNOWN_FACTORS or (has_half_hour_rows and nearest in HALF_HOUR_MISTAKES)
    if is_known and deviations[nearest] <= MOST_DEVIATIONS and log_likelihood_ratio >= math.log(LEAST_LIKELIHOOD_RATIO):
        return nearest if estimate > 1 else 1 / nearest
    return None


def factor_cause(exact_factor: float | None) -> Cause | None:
    return None if exact_factor is None else {"factor": exact_factor}


def two_digits(number: float) -> str:
    """To two significant digits, such as 0.25, 6.3 or 1,200."""
    return f"{float(format(number, '.2g')):,g}"


def size_in_words(factor: float) -> str:
    return f"{two_digits(factor)} times too high" if factor > 1 else f"{two_digits(1 / factor)} times too low"


def factor_in_words(estimate: float, exact_factor: float | None, is_runtime: bool) -> str:
    """Such as "4 times too high: this looks like kW sent as the kWh of a quarter hour"."""
    factor = exact_factor or estimate
    size = size_in_words(factor)
    if exact_factor is None:
        return f"About {size}: a unit or a formula seems to have changed"
    mistake = (RUNTIME_MISTAKES if is_runtime else ENERGY_MISTAKES | HALF_HOUR_MISTAKES).get(exact_factor)
    return f"{size}: this looks like {mistake or 'a wrong unit'}"


def allowed_factor(thresholds: Thresholds) -> Range:
    return Range(1 / thresholds.scale_change_ratio, thresholds.scale_change_ratio, is_strict=True)


UNIT_FACTOR = Bound(
    ProfileTable.MANUFACTURER_DAYS,
    "unit_factor",
    "A fleet's values are in the right unit. The measure is a proven factor: delivered values over true ones.",
    allowed_factor,
)
UNPROVEN_UNIT_FACTOR = Bound(
    ProfileTable.MANUFACTURER_DAYS,
    "unproven_unit_factor",
    "A fleet's values look as if they are in the right unit. The measure is a factor that is only suspected.",
    allowed_factor,
)

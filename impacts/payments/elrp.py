"""The Emergency Load Reduction Program (ELRP) pays for the kWh of each event hour in which load fell."""

from __future__ import annotations

import pandas as pd

from quarterhour.impacts.estimate import Estimate, mean_of_positive_hours
from quarterhour.impacts.payments.performance import measure_performance
from quarterhour.impacts.payments.table import PAYMENT_KEYS, payment_table
from quarterhour.impacts.study import Estimator, Study
from quarterhour.schemas.arrays import Array


def settle_elrp(study: Study, method: Estimator) -> pd.DataFrame:
    """Measure every event with a baseline method, and return the `payment_table`."""
    performance = measure_performance(study, method, study.all_dispatches, credited_kw)
    return elrp_payments(performance, study.program.impacts.elrp_dollars_per_kwh)


def credited_kw(estimate: Estimate) -> Array:
    """Each device's mean reduction in an event. An hour in which its load rose earns nothing, and costs nothing."""
    return mean_of_positive_hours(estimate.reduction)


def elrp_payments(performance: pd.DataFrame, dollars_per_kwh: float) -> pd.DataFrame:
    """Price the rows of `measure_performance`. The kWh of an unpaid row are shown, but earn nothing."""
    kwh = performance.kw * performance.hours
    energy = performance[PAYMENT_KEYS].assign(kwh=kwh, paid_kwh=kwh.where(performance.unpaid_reason == "", 0))
    totals = energy.groupby(PAYMENT_KEYS, dropna=False).sum()
    return payment_table(performance, totals[["kwh"]], totals.paid_kwh * dollars_per_kwh)

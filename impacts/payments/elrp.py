"""The Emergency Load Reduction Program pays for the kWh of each hour in which load fell."""

from __future__ import annotations

import pandas as pd

from quarterhour.impacts.estimate import positive_hours
from quarterhour.impacts.payments.ledger import KEYS, ledger, settled
from quarterhour.impacts.study import Estimator, Study


def elrp_payments(study: Study, method: Estimator) -> pd.DataFrame:
    rows = ledger(study, method, lambda estimate: positive_hours(estimate.reduction))
    sums = (
        rows.assign(kwh=rows.kw * rows.hours, paid=rows.paid_kw * rows.hours)
        .groupby(KEYS, dropna=False)[["kwh", "paid"]]
        .sum()
    )
    return settled(rows, sums[["kwh"]], sums.paid * study.program.impacts.elrp_dollars_per_kwh)

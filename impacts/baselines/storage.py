"""ConnectedSolutions' baselines for storage, which is measured at the asset and not at the site's meter."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from quarterhour.impacts.baselines.matching import DayMatching
from quarterhour.impacts.baselines.regression import Regression
from quarterhour.impacts.estimate import Estimate, mean_of_positive_hours
from quarterhour.impacts.inputs.loads import Loads
from quarterhour.impacts.inputs.period import Period
from quarterhour.impacts.study import Study
from quarterhour.schemas.vocabulary import DeviceType


@dataclass(frozen=True)
class DayMatchingWithStorage(DayMatching):
    """Day matching, except that thermal storage has a regression, and a battery has a baseline of zero.

    A battery's discharge is negative kW, so against a baseline of zero its shed is its discharge.
    """

    regression: Regression = field(default_factory=Regression)

    def __call__(self, study: Study, devices: pd.DataFrame, period: Period, loads: Loads) -> Estimate:
        estimate = super().__call__(study, devices, period, loads)
        is_battery = (devices.device_type == DeviceType.BATTERY).to_numpy()
        if is_battery.any():
            actual = estimate.actual[is_battery]
            batteries = Estimate.from_model(actual, np.zeros(actual.shape), np.full(len(actual), "no baseline", object))
            estimate = estimate.replace_rows(is_battery, _count_positive_hours_only(batteries))
        is_thermal = (devices.device_type == DeviceType.THERMAL_STORAGE).to_numpy()
        if is_thermal.any():
            thermal_storage = self.regression(study, devices[is_thermal], period, loads)
            estimate = estimate.replace_rows(is_thermal, _count_positive_hours_only(thermal_storage))
        return estimate


def _count_positive_hours_only(estimate: Estimate) -> Estimate:
    return replace(estimate, shed_kw=mean_of_positive_hours(estimate.reduction))

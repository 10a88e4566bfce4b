"""ConnectedSolutions measures storage at the asset: a battery by its discharge, a thermal store by a regression."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from quarterhour.impacts.baselines.matching import DayMatching
from quarterhour.impacts.baselines.regression import regression
from quarterhour.impacts.estimate import Estimate, Period, positive_hours
from quarterhour.impacts.loads import Loads
from quarterhour.impacts.study import Study
from quarterhour.schemas.vocabulary import DeviceType


@dataclass(frozen=True)
class WithStorage(DayMatching):
    def __call__(self, study: Study, devices: pd.DataFrame, period: Period, loads: Loads) -> Estimate:
        estimate = super().__call__(study, devices, period, loads)
        if (rows := (devices.device_type == DeviceType.BATTERY).to_numpy()).any():
            nothing = np.zeros(estimate.actual.shape)
            own = Estimate.of_model(estimate.actual[rows], nothing[rows], np.full(rows.sum(), "no baseline", object))
            estimate = estimate.where(rows, replace(own, shed_kw=positive_hours(own.reduction)))
        if (rows := (devices.device_type == DeviceType.THERMAL_STORAGE).to_numpy()).any():
            own = regression(study, devices[rows], period, loads)
            estimate = estimate.where(rows, replace(own, shed_kw=positive_hours(own.reduction)))
        return estimate

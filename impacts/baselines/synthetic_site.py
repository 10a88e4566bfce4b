"""One site's synthetic control: choose its control meters and its model, and predict the days that it cannot fit on.

A site's loads are kW by (day, hour), and a design is (hour, day, term). An array of days holds their positions in
`SharedInputs.days`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import product

import numpy as np

from quarterhour.impacts.estimate import NO_LIKE_CONTROL
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOURS_PER_DAY

LEAST_DAYS = 20
TRIAL_DAYS = 50  # the days of highest system load, on which the models are compared
SHORTLISTED_MODELS = 3
MOST_CONTROLS = 5
SIZE_FACTORS = (2, 3)  # a control's mean load is within the first factor of the site's, or failing that the second
LAG_DAYS = (1, 7, 14)  # a model can use the site's own load in the same hour, this many days earlier
LAG_CHOICES = ((), (1,), (7,), (14,), (1, 7), (7, 14))
LONGEST_LAG_DAYS = max(LAG_DAYS)

ERROR_DIGITS = 6  # errors that agree to this many digits of the site's load are a tie, which the simpler model wins
SMALLEST_LOAD_KW = 1e-6  # stands in for the size of a site that uses nothing
LEAST_TERM_SPREAD = 1e-9  # a term whose standard deviation is no larger is constant, and is left out
RIDGE = 1e-9  # too small to shrink a fit; it only decides between terms that the days cannot tell apart


@dataclass(frozen=True)
class SharedInputs:
    """What the fits of all sites have in common."""

    days: list[date]  # every day from the store's first to its last
    is_ordinary: Array  # True for a day that has data, and is no event, placebo or shutdown day
    peak_mw: Array  # each day's highest system load
    proxy_days: Array  # the ordinary days whose `peak_mw` is nearest to that of an event day
    control_kw: Array  # (control, day, hour), for the control meters that have every proxy day and every event day


@dataclass(frozen=True)
class SiteFit:
    """A site's predicted kW for each hour of some days. A site that could not be fitted has no days."""

    kw_by_day: dict[date, Array]
    model_name: str | None


@dataclass(frozen=True)
class _Model:
    control_count: int  # it uses this many of the nearest controls
    lags: tuple[int, ...]
    columns: list[int]  # its terms, among those of the full design

    @property
    def name(self) -> str:
        return f"controls: {self.control_count}; lags: {', '.join(map(str, self.lags)) or 'none'}"


def fit_site(site_kw: Array, is_ordinary: Array, day_terms: Array, shared: SharedInputs) -> SiteFit:
    """Fit a site on its known days, which are the ordinary days that it has in full, and predict its other days."""
    is_known = is_ordinary & ~np.isnan(site_kw).any(axis=1)
    if is_known.sum() < LEAST_DAYS:
        return SiteFit({}, None)
    control_kw = _nearest_controls(site_kw, is_known, shared)
    if len(shared.control_kw) and not len(control_kw):
        return SiteFit({}, NO_LIKE_CONTROL)

    day_terms_by_hour = np.broadcast_to(day_terms, (HOURS_PER_DAY, *day_terms.shape))
    unlagged = np.concatenate([day_terms_by_hour, control_kw.transpose(2, 1, 0)], axis=2)
    fitted_days = np.flatnonzero(is_known & ~np.isnan(unlagged).any(axis=(0, 2)))
    trial_days = _highest_load_days(fitted_days, shared.peak_mw)
    if len(trial_days) < LEAST_DAYS:
        return SiteFit({}, None)

    # A lag must not see an event's load. Until an unknown day is predicted, a fit without lags stands in for it.
    history = _History(mean_kw=site_kw[fitted_days].mean(axis=0), day_count=len(site_kw))
    stand_in_kw = _HourlyRegression(unlagged, site_kw, fitted_days).predict(unlagged, range(unlagged.shape[2]))
    history.record(slice(None), np.where(is_known[:, None], site_kw, stand_in_kw))
    design = history.add_lags_to(unlagged)
    models = _list_models(day_terms.shape[1], len(control_kw))
    model = _choose_model(models, design, site_kw, trial_days, history.mean_kw)

    regression = _HourlyRegression(design, site_kw, fitted_days)
    predicted: dict[int, Array] = {}
    for day in np.flatnonzero(~is_known).tolist():  # in order, since each prediction is a lag of later days
        predicted[day] = regression.predict(history.add_lags_to(unlagged)[:, [day]], model.columns)[0]
        history.record(day, predicted[day])
    # An event's margins reach into the days on either side of it.
    neighbours = {day + step for day in predicted for step in (-1, 1) if 0 <= day + step < len(shared.days)}
    for day in neighbours - predicted.keys():
        predicted[day] = regression.predict(design[:, [day]], model.columns)[0]
    return SiteFit({shared.days[day]: kw for day, kw in predicted.items()}, model.name)


def _nearest_controls(site_kw: Array, is_known: Array, shared: SharedInputs) -> Array:
    """The loads of the controls that are like the site in size and in exporting, nearest on the proxy days first."""
    days = shared.proxy_days[is_known[shared.proxy_days]]
    if not len(days):
        return shared.control_kw[:0]
    control_kw = shared.control_kw[:, days]
    site_size, control_sizes = np.abs(site_kw[days]).mean(), np.abs(control_kw).mean(axis=(1, 2))
    exports_alike = (shared.control_kw < 0).any(axis=(1, 2)) == (site_kw < 0).any()
    for factor in SIZE_FACTORS:
        is_alike = exports_alike & (control_sizes <= factor * site_size) & (site_size <= factor * control_sizes)
        if is_alike.any():
            break
    nearest_first = np.argsort(((control_kw - site_kw[days]) ** 2).sum(axis=(1, 2)), kind="stable")
    return np.asarray(shared.control_kw[nearest_first[is_alike[nearest_first]][:MOST_CONTROLS]])


def _highest_load_days(days: Array, peak_mw: Array) -> Array:
    """Up to `TRIAL_DAYS` of the days, from the highest system load down. A day with no system load is left out."""
    days = days[np.isfinite(peak_mw[days])]
    return days[np.argsort(-peak_mw[days], kind="stable")][:TRIAL_DAYS]


def _list_models(day_term_count: int, control_count: int) -> list[_Model]:
    """Each number of controls with each choice of lags, simplest first. A design has day terms, controls, then lags."""
    column_of_lag = {lag: day_term_count + control_count + position for position, lag in enumerate(LAG_DAYS)}
    return [
        _Model(controls, lags, [*range(day_term_count + controls), *(column_of_lag[lag] for lag in lags)])
        for controls, lags in product(range(control_count + 1), LAG_CHOICES)
    ]


def _choose_model(models: list[_Model], design: Array, site_kw: Array, trial_days: Array, mean_kw: Array) -> _Model:
    """Fit on alternate trial days and test on the others. Of the lowest mean absolute errors, the lowest RMSE wins."""
    training_days, test_days = trial_days[::2], trial_days[1::2]
    regression = _HourlyRegression(design, site_kw, training_days)
    errors = np.array(
        [regression.predict(design[:, test_days], model.columns) - site_kw[test_days] for model in models]
    )
    decimals = ERROR_DIGITS - int(np.log10(max(np.abs(mean_kw).max(), SMALLEST_LOAD_KW)))
    mean_absolute_errors = np.abs(errors).mean(axis=(1, 2)).round(decimals)
    shortlist: list[int] = np.argsort(mean_absolute_errors, kind="stable")[:SHORTLISTED_MODELS].tolist()
    rmse = {position: np.sqrt((errors[position] ** 2).mean()).round(decimals) for position in shortlist}
    return models[min(shortlist, key=lambda position: (rmse[position], position))]


class _History:
    """The loads that the lags read. The site's mean day stands in for any gap, and for the days before the first."""

    def __init__(self, mean_kw: Array, day_count: int) -> None:
        self.mean_kw = mean_kw
        self._padded_kw = np.tile(mean_kw, (LONGEST_LAG_DAYS + day_count, 1))

    def record(self, days: int | slice, kw: Array) -> None:
        self._padded_kw[LONGEST_LAG_DAYS:][days] = np.where(np.isnan(kw), self.mean_kw, kw)

    def add_lags_to(self, design: Array) -> Array:
        """The design with one more term for each of `LAG_DAYS`."""
        lagged = np.stack([self._padded_kw[LONGEST_LAG_DAYS - lag : -lag].T for lag in LAG_DAYS], axis=2)
        return np.concatenate([design, lagged], axis=2)


class _HourlyRegression:
    """A least-squares fit of each hour on some days. It can predict from any subset of the design's terms."""

    def __init__(self, design: Array, site_kw: Array, days: Array) -> None:
        self._term_means = design[:, days].mean(axis=1, keepdims=True)
        spread = design[:, days].std(axis=1, keepdims=True)
        self._term_scales = np.where(spread > LEAST_TERM_SPREAD, spread, np.inf)
        self._mean_kw = site_kw[days].mean(axis=0)
        transposed = self._standardise(design[:, days]).transpose(0, 2, 1)
        self._gram = transposed @ transposed.transpose(0, 2, 1) + RIDGE * np.eye(design.shape[2])
        self._moments = transposed @ (site_kw[days] - self._mean_kw).T[:, :, None]

    def predict(self, design: Array, columns: Sequence[int]) -> Array:
        """The kW by (day, hour) for the days of `design`, from a fit on only the terms in `columns`."""
        terms = np.array(columns)
        coefficients = np.linalg.solve(self._gram[:, terms[:, None], terms], self._moments[:, terms])
        centred_kw = (self._standardise(design)[:, :, terms] @ coefficients)[:, :, 0].T
        return np.asarray(centred_kw + self._mean_kw)

    def _standardise(self, design: Array) -> Array:
        return np.asarray((design - self._term_means) / self._term_scales)

"""The six models of the regression baseline, and the least-squares fit that finds the best for each device."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from quarterhour.schemas.arrays import Array
from quarterhour.schemas.calendar import SATURDAY, is_weekend
from quarterhour.schemas.clock import HOURS_PER_DAY

LEAST_DAYS = 20
BASE_TEMPERATURES_F = (55, 60, 65, 70, 75)  # at which cooling or heating begins; each model is tried with each
DEGREE_SCALE = 0.1  # degrees are counted in tens, so that their squares are about as large as the other terms
LEAST_EIGENVALUE_RATIO = 1e-10  # smallest to largest; below this, a device's days cannot tell a model's terms apart
LEAST_IMPROVEMENT = 1e-9  # of the load's own variance; a larger model must explain this much more to be chosen
NO_MODEL = -1


@dataclass(frozen=True)
class Model:
    """Every model has an intercept and a slope on degrees for each hour of the day. The flags add more terms."""

    letter: str
    by_weekday: bool = False  # a term for each weekday and hour
    by_month: bool = False  # a term for each month and hour
    has_squared_degrees: bool = False  # a term for each hour
    shifts_by_month: bool = False  # a term for each month, which all hours share

    @property
    def has_month_terms(self) -> bool:
        return self.by_month or self.shifts_by_month

    def can_predict(self, day: date, fitted_months: Sequence[int]) -> bool:
        """False if the model would need a term for the day's weekday or month, and the fitted days give it none."""
        lacks_weekday = self.by_weekday and is_weekend(day)
        lacks_month = self.has_month_terms and day.month not in fitted_months
        return not (lacks_weekday or lacks_month)


MODELS = (
    Model("a"),
    Model("b", by_weekday=True),
    Model("c", by_month=True),
    Model("d", has_squared_degrees=True),
    Model("e", by_weekday=True, has_squared_degrees=True),
    Model("f", by_weekday=True, has_squared_degrees=True, shifts_by_month=True),
)


@dataclass(frozen=True)
class Candidate:
    """A model with a base temperature. Degrees are counted above the base in summer, and below it in winter."""

    model: Model
    base_f: int
    is_summer: bool
    months: Sequence[int]  # of the fitted days

    @property
    def name(self) -> str:
        return f"{self.model.letter}, base {self.base_f} F"

    @property
    def shared_term_count(self) -> int:
        """How many terms, at the end of the design, have one coefficient for all hours."""
        return len(self.months) - 1 if self.model.shifts_by_month else 0

    def design(self, days: Sequence[date], mean_f: Array) -> Array:
        """The (day, term) design matrix. The intercept stands for Monday and for the first of the months."""
        degrees = np.maximum(0, (mean_f - self.base_f) * (DEGREE_SCALE if self.is_summer else -DEGREE_SCALE))
        terms = [np.ones(len(days)), degrees]
        if self.model.has_squared_degrees:
            terms.append(degrees**2)
        if self.model.by_weekday:
            terms += [[day.weekday() == weekday for day in days] for weekday in range(1, SATURDAY)]
        if self.model.has_month_terms:
            terms += [[day.month == month for day in days] for month in self.months[1:]]
        return np.array(terms, float).T


@dataclass(frozen=True)
class Fit:
    """The best candidate of each device at one weather station."""

    candidates: list[Candidate]
    choice: Array  # each device's position in `candidates`, or NO_MODEL
    coefficients: Array  # (device, term, hour)
    day_counts: Array  # the days that each device was fitted on
    extreme_f: float  # the highest mean temperature of the fitted days in summer, and the lowest in winter

    @property
    def model_names(self) -> Array:
        """The name of each device's candidate, or None."""
        names: Array = np.array([*(candidate.name for candidate in self.candidates), None])[self.choice]
        return names

    def predict(self, day: date, mean_f: float) -> Array:
        """The kW by (device, hour) on a day with this mean temperature. It is NaN for a device with no model."""
        predicted = np.full((len(self.choice), HOURS_PER_DAY), np.nan)
        for position in np.unique(self.choice[self.choice != NO_MODEL]):
            terms = self.candidates[position].design([day], np.array([mean_f]))[0]
            rows = self.choice == position
            predicted[rows] = terms @ self.coefficients[rows, : len(terms)]
        return predicted


def fit_best_candidates(hourly_kw: Array, days: list[date], mean_f: Array, candidates: list[Candidate]) -> Fit:
    """Fit every candidate to every device, and keep each device's best. `hourly_kw` is (device, day, hour).

    The best has the highest adjusted R², which is the lowest residual variance. A device is fitted only on the days
    for which it has no NaN. Devices that have the same set of days share the inversion of one matrix.
    """
    has_day = np.asarray(~np.isnan(hourly_kw).any(axis=2))
    day_counts = has_day.sum(axis=1)
    observation_counts = HOURS_PER_DAY * day_counts
    day_sets, day_set_of_device = np.unique(has_day, axis=0, return_inverse=True)

    hourly_kw = np.where(has_day[:, :, None], hourly_kw, 0)
    mean_kw = hourly_kw.sum(axis=1) / np.maximum(day_counts, 1)[:, None]
    centred_kw = (hourly_kw - mean_kw[:, None]) * has_day[:, :, None]
    total_squares = (centred_kw**2).sum(axis=(1, 2))
    least_improvement = LEAST_IMPROVEMENT * total_squares / np.maximum(observation_counts, 1)

    designs = [candidate.design(days, mean_f) for candidate in candidates]
    parameter_counts = [
        HOURS_PER_DAY * (design.shape[1] - candidate.shared_term_count) + candidate.shared_term_count
        for design, candidate in zip(designs, candidates, strict=True)
    ]
    smallest_first = np.argsort(parameter_counts, kind="stable").tolist() if len(days) >= LEAST_DAYS else []

    choice = np.full(len(hourly_kw), NO_MODEL)
    best_variance = np.full(len(hourly_kw), np.inf)
    best_coefficients = np.zeros((len(hourly_kw), max(design.shape[1] for design in designs), HOURS_PER_DAY))
    for position in smallest_first:
        design = designs[position]
        gram, is_solvable = _gram_matrices(design, day_sets)
        moments = design.T @ centred_kw
        coefficients = _solve(gram, day_set_of_device, moments, candidates[position].shared_term_count)
        residual_squares = total_squares - (coefficients * moments).sum(axis=(1, 2))
        variance = residual_squares / np.maximum(observation_counts - parameter_counts[position], 1)
        is_better = is_solvable[day_set_of_device] & (variance < best_variance - least_improvement)
        choice[is_better] = position
        best_variance[is_better] = variance[is_better]
        best_coefficients[is_better, : design.shape[1]] = coefficients[is_better]
    best_coefficients[:, 0] += mean_kw  # the intercepts take back the means
    extreme_f = pd.Series(mean_f).max() if candidates[0].is_summer else pd.Series(mean_f).min()
    return Fit(candidates, choice, best_coefficients, day_counts, extreme_f)


def _gram_matrices(design: Array, day_sets: Array) -> tuple[Array, Array]:
    """For each set of days, the matrix X'X of the design, and True if those days are enough to fit the design.

    Where they are not, the matrix is the identity, so that all of the matrices can be inverted together.
    """
    gram = (design.T * day_sets[:, None]) @ design
    eigenvalues = np.linalg.eigvalsh(gram)
    has_full_rank = eigenvalues[:, 0] > LEAST_EIGENVALUE_RATIO * eigenvalues[:, -1]
    is_solvable = has_full_rank & (day_sets.sum(axis=1) >= LEAST_DAYS)
    gram[~is_solvable] = np.eye(design.shape[1])
    return gram, is_solvable


def _solve(gram: Array, day_set_of_device: Array, moments: Array, shared_term_count: int) -> Array:
    """The (device, term, hour) coefficients, from X'X and the moments X'y.

    Every hour has the same days, so the problem falls into two parts. All terms are fitted to the day's mean load.
    The terms that are not shared are then fitted to each hour's difference from that mean.
    """
    daily_moments = moments.mean(axis=2, keepdims=True)
    coefficients: Array = (np.linalg.inv(gram)[day_set_of_device] @ daily_moments).repeat(HOURS_PER_DAY, axis=2)
    by_hour = slice(moments.shape[1] - shared_term_count)
    inverse = np.linalg.inv(gram[:, by_hour, by_hour])[day_set_of_device]
    coefficients[:, by_hour] += inverse @ (moments - daily_moments)[:, by_hour]
    return coefficients

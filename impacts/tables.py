"""The table of each command: `impacts`, `forecast`, `accuracy` and `calibrate`. `docs/impacts.md` has the columns."""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np
import pandas as pd

from quarterhour.connectors.reference.evaluation import read_scenarios
from quarterhour.impacts.accuracy import placebo_errors, placebo_periods
from quarterhour.impacts.baselines.registry import (
    CONNECTED_SOLUTIONS,
    ELRP,
    ISO_NE,
    SYNTHETIC_CONTROL,
    TOP_DOWN,
    build_method,
)
from quarterhour.impacts.calibration import ConnectedLoad, estimate_connected_loads
from quarterhour.impacts.forecast import forecast_sheds
from quarterhour.impacts.inputs.period import MINUTES_PER_SLOT, SLOTS_PER_DAY
from quarterhour.impacts.payments.connected_solutions import settle_connected_solutions
from quarterhour.impacts.payments.elrp import settle_elrp
from quarterhour.impacts.plots import event_plots
from quarterhour.impacts.rollup import participant_table, rollup_table
from quarterhour.impacts.shed import (
    add_confidence_intervals,
    audit_table,
    event_warnings,
    grouping_columns,
    require_measured_device,
    shed_table,
)
from quarterhour.impacts.study import DispatchResult, Estimator, Study
from quarterhour.impacts.top_down import top_down_table
from quarterhour.reports.pages.event_plots import EventPlot, render_event_plots
from quarterhour.reports.table_writers import to_arrow, write_file
from quarterhour.schemas.clock import SECOND, SLOTS_PER_HOUR, day_of
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.fields import suggest_known_word
from quarterhour.schemas.user_log import UserLog

DECIMALS = 6
FEW_PARTICIPANTS = 100  # OhmConnect's evaluation reports no smaller group
_SETTLEMENT_BY_METHOD = {CONNECTED_SOLUTIONS: settle_connected_solutions, ELRP: settle_elrp}


def impacts_table(
    study: Study,
    name: str | None,
    by: str | None,
    payments: bool,
    rollup: str | None,
    audit: Path | None = None,
    html: Path | None = None,
) -> pd.DataFrame:
    """Each event's load shed in kW, or the events' roll-up, or the payments in dollars.

    Args:
        study: the program's inputs.
        name: the baseline method. The default is `connected-solutions` for payments, and otherwise `iso-ne`.
        by: "manufacturer", "dispatch_group" or "device", to split the rows of each device type.
        payments: True for a row for each season and device, with its payment.
        rollup: "month" or "season", to sum the events up.
        audit: a file to write, which lists each device's baseline days and adjustment.
        html: a file to write, which plots each event.
    """
    name = name or (CONNECTED_SOLUTIONS if payments else ISO_NE)
    _check_impacts_options(name, by, payments, rollup)
    if _is_top_down(name, study):
        if by or audit or html:
            raise QuarterhourError("top-down sees no devices", "Leave out --by, --audit and --html.")
        return _top_down_impacts(study, rollup)

    method = build_method(name, study.program)
    results = _estimate_events(study, method, audit, may_measure_nothing=payments)
    if html:
        html.write_text(render_event_plots(list(event_plots(results, by)), study.program.name, name), encoding="utf-8")
    if payments:
        table = _SETTLEMENT_BY_METHOD[name](study, method)
        if not table.events_measured.any():
            require_measured_device(results)
        return _rounded(table)

    events = shed_table(results, by)
    participants = participant_table(study, results) if rollup else pd.DataFrame()
    if by != "device":
        _warn_of_small_groups(study, events)
    if rollup:
        return _rounded(rollup_table(events, participants, rollup, grouping_columns(by), study.program.impacts))
    return _rounded(add_confidence_intervals(events, events.devices))


def sheds_and_plots(study: Study) -> tuple[pd.DataFrame, list[EventPlot]]:
    """The table that `impacts` prints with no options, and a plot for each of its rows."""
    results = _estimate_events(study, build_method(ISO_NE, study.program))
    events = shed_table(results)
    return _rounded(add_confidence_intervals(events, events.devices)), list(event_plots(results, None))


def forecast_table(study: Study, name: str | None) -> pd.DataFrame:
    """The kW that the enrolled devices would shed in each scenario. `name` is the baseline method of past events."""
    scenarios, name = read_scenarios(study.program, study.warn), name or ISO_NE
    if _is_top_down(name, study):
        raise QuarterhourError("top-down sees no devices, so it cannot forecast them", "Use another method.")
    is_flat = scenarios.empty or name in (ELRP, SYNTHETIC_CONTROL)
    today = day_of(int(time.time() * SECOND), study.program.timezone)
    results = _estimate_events(study, build_method(name, study.program))
    return _rounded(forecast_sheds(study, results, scenarios, is_flat, today))


def accuracy_table(study: Study, by: str | None, log: UserLog) -> pd.DataFrame:
    """Each baseline method's bias and error on placebo events, whose days go to `log`. `by` is None or "device"."""
    _check_choice(by, ["device"], "split by")
    periods = placebo_periods(study)
    times = f"{_clock_time(periods[0].first_slot)} to {_clock_time(periods[0].end_slot)}"
    log.info(f"Placebo events: {times} on {', '.join(str(period.day) for period in periods)}")
    return _rounded(placebo_errors(study, periods, by))


def calibration_table(study: Study, log: UserLog) -> pd.DataFrame:
    """The thermostats' connected load in kW, with a row for each customer class. `log` is given each row in words."""
    estimates = estimate_connected_loads(study)
    for estimate in estimates:
        log.info(_connected_load_in_words(estimate))
        if not estimate.runtime_is_linked:
            log.warn(
                "no home has both a meter and runtime, so the runtime is that of all reporting thermostats, unlinked"
            )
    return _rounded(pd.DataFrame(estimates))


def _estimate_events(
    study: Study, method: Estimator, audit: Path | None = None, may_measure_nothing: bool = False
) -> list[DispatchResult]:
    """Estimate every past event. The audit is written before any refusal, since it shows why no device was measured."""
    results = list(study.estimate_dispatches(method))
    if audit:
        table = to_arrow(_rounded(audit_table(results)))
        write_file([table], table.schema, audit)
    if not may_measure_nothing:
        require_measured_device(results)
    for result in results:
        for warning in event_warnings(result):
            study.warn(warning)
    return results


def _is_top_down(name: str, study: Study) -> bool:
    """True if the name means the built-in `top-down`, and not a method of that name which the program defines."""
    return name == TOP_DOWN and name not in study.program.impacts.methods


def _top_down_impacts(study: Study, rollup: str | None) -> pd.DataFrame:
    events = top_down_table(study)
    if not rollup:
        return _rounded(add_confidence_intervals(events, events.devices))
    participants = events.assign(device_id="system", outdoor_temp_f=np.nan)
    return _rounded(rollup_table(events, participants, rollup, grouping_columns(None), study.program.impacts))


def _check_impacts_options(name: str, by: str | None, payments: bool, rollup: str | None) -> None:
    _check_choice(by, ["manufacturer", "dispatch_group", "device"], "split by")
    _check_choice(rollup, ["month", "season"], "rolled up by")
    if payments and rollup:
        raise QuarterhourError("payments are already by season", "Leave out --rollup.")
    if payments and name not in _SETTLEMENT_BY_METHOD:
        fix = f"Use one of: {', '.join(_SETTLEMENT_BY_METHOD)}."
        raise QuarterhourError(f"the method {name!r} has no payment rule", fix)


def _check_choice(choice: str | None, choices: list[str], verb: str) -> None:
    if choice and choice not in choices:
        raise QuarterhourError(f"the rows cannot be {verb} {choice!r}", suggest_known_word(choice, choices))


def _warn_of_small_groups(study: Study, events: pd.DataFrame) -> None:
    if small_groups := int((events.devices < FEW_PARTICIPANTS).sum()):
        study.warn(
            f"{small_groups:,} of {len(events):,} event rows rest on fewer than {FEW_PARTICIPANTS} participants, so "
            f"their means are uncertain"
        )


def _clock_time(slot: int) -> str:
    hour, quarter = divmod(slot % SLOTS_PER_DAY, SLOTS_PER_HOUR)
    return f"{hour}:{quarter * MINUTES_PER_SLOT:02}"


def _connected_load_in_words(load: ConnectedLoad) -> str:
    weather = "the events' temperatures" if np.isnan(load.outdoor_temp_f) else f"{load.outdoor_temp_f:.0f} F outdoors"
    return (
        f"The connected load is about {load.connected_load_kw:.2f} kW at {weather} ({load.customer_class}; 95% "
        f"interval {load.low_kw:.2f} to {load.high_kw:.2f}), and the rating in use is {load.rating_in_use_kw:.2f} kW. "
        f"{load.meters_linked:,} of {load.meters:,} meters could be linked by account_id."
    )


def _rounded(rows: pd.DataFrame) -> pd.DataFrame:
    """The table with its floats rounded to `DECIMALS`, and its rows numbered from 0. Adding 0.0 turns -0.0 into 0.0."""
    rounded = {name: rows[name].round(DECIMALS) + 0.0 for name in rows.select_dtypes(float).columns}
    return rows.assign(**rounded).reset_index(drop=True)

"""The tables that people ask for, with what they should be told beside each."""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np
import pandas as pd

from quarterhour.connectors.reference.evaluation import read_scenarios
from quarterhour.impacts.accuracy import accuracy_table, placebo_periods
from quarterhour.impacts.baselines.registry import (
    CONNECTED_SOLUTIONS,
    ELRP,
    ISO_NE,
    SYNTHETIC_CONTROL,
    TOP_DOWN,
    method_named,
)
from quarterhour.impacts.calibration import calibration_table
from quarterhour.impacts.forecast import forecast_table
from quarterhour.impacts.payments.connected_solutions import connected_solutions_payments
from quarterhour.impacts.payments.elrp import elrp_payments
from quarterhour.impacts.plots import event_plots
from quarterhour.impacts.rollup import participants, rollup_table
from quarterhour.impacts.shed import audit_table, caveats, keys_for, require_some, shed_table, with_intervals
from quarterhour.impacts.study import Result, Study
from quarterhour.impacts.top_down import top_down_table
from quarterhour.reports.pages.event_plots import EventPlot, render_plots
from quarterhour.reports.spreadsheets import to_arrow, write_file
from quarterhour.schemas.clock import day_of
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.fields import suggest_known_word
from quarterhour.schemas.user_log import UserLog

DECIMALS = 6
FEW_PARTICIPANTS = 100  # OhmConnect's evaluation reports nothing smaller
_PAYMENTS = {CONNECTED_SOLUTIONS: connected_solutions_payments, ELRP: elrp_payments}


def impacts_table(
    study: Study,
    name: str | None,
    by: str | None,
    payments: bool,
    rollup: str | None,
    audit: Path | None = None,
    html: Path | None = None,
) -> pd.DataFrame:
    name = name or (CONNECTED_SOLUTIONS if payments else ISO_NE)
    _check_choice(by, ["manufacturer", "dispatch_group", "device"], "split by")
    _check_choice(rollup, ["month", "season"], "rolled up by")
    if payments and rollup:
        raise QuarterhourError("payments are already by season", "Leave out --rollup.")
    is_top_down = name == TOP_DOWN and name not in study.program.impacts.methods
    if payments and name not in _PAYMENTS:
        raise QuarterhourError(f"the method {name!r} has no payment rule", f"Use one of: {', '.join(_PAYMENTS)}.")
    if is_top_down:
        if by or audit or html:
            raise QuarterhourError("top-down sees no devices", "Leave out --by, --audit and --html.")
        events = top_down_table(study)
        devices = events.assign(device_id="system", outdoor_temp_f=np.nan)
    else:
        results = _results(study, name, audit, must_measure=not payments)
        if html:
            html.write_text(render_plots(list(event_plots(results, by)), study.program.name, name), encoding="utf-8")
        if payments:
            table = _PAYMENTS[name](study, method_named(name, study.program))
            if not table.events_measured.any():
                require_some(results)
            return _rounded(table)
        events, devices = (
            shed_table(results, by).reset_index(drop=True),
            participants(study, results) if rollup else None,
        )
        if by != "device" and (few := int((events.devices < FEW_PARTICIPANTS).sum())):
            study.warn(
                f"{few:,} of {len(events):,} event rows rest on fewer than {FEW_PARTICIPANTS} participants, so "
                f"their means are uncertain"
            )
    if rollup:
        return _rounded(rollup_table(events, devices, rollup, keys_for(by), study.program.impacts))
    return _rounded(with_intervals(events, events.devices))


def sheds_and_plots(study: Study) -> tuple[pd.DataFrame, list[EventPlot]]:
    """By the usual method."""
    results = _results(study, ISO_NE)
    events = shed_table(results, None).reset_index(drop=True)
    return _rounded(with_intervals(events, events.devices)), list(event_plots(results, None))


def ex_ante_table(study: Study, name: str | None) -> pd.DataFrame:
    scenarios, name = read_scenarios(study.program, study.warn), name or ISO_NE
    if name == TOP_DOWN and name not in study.program.impacts.methods:
        raise QuarterhourError("top-down sees no devices, so it cannot forecast them", "Use another method.")
    is_flat, today = (
        scenarios.empty or name in (ELRP, SYNTHETIC_CONTROL),
        day_of(int(time.time() * 1000), study.program.timezone),
    )
    return _rounded(forecast_table(study, _results(study, name), scenarios, is_flat, today))


def placebo_table(study: Study, by: str | None, log: UserLog) -> pd.DataFrame:
    _check_choice(by, ["device"], "split by")
    periods = placebo_periods(study)
    times = " to ".join(f"{slot // 4 % 24}:{slot % 4 * 15:02}" for slot in (periods[0].first, periods[0].end))
    log.info(f"Placebo events: {times} on {', '.join(str(period.day) for period in periods)}")
    return _rounded(accuracy_table(study, periods, bool(by)))


def connected_load_table(study: Study, log: UserLog) -> pd.DataFrame:
    table = calibration_table(study)
    for row in table.itertuples():
        degrees = "the events' temperatures" if np.isnan(row.outdoor_temp_f) else f"{row.outdoor_temp_f:.0f} F outdoors"
        log.info(
            f"The connected load is about {row.connected_load_kw:.2f} kW at {degrees} ({row.customer_class}; 95% "
            f"interval {row.low_kw:.2f} to {row.high_kw:.2f}), and the rating in use is {row.rating_in_use_kw:.2f} kW. "
            f"{row.meters_linked:,} of {row.meters:,} meters could be linked by account_id."
        )
        if not row.runtime_is_linked:
            log.warn(
                "no home has both a meter and runtime, so the runtime is that of all reporting thermostats, unlinked"
            )
    return _rounded(table)


def _results(study: Study, name: str, audit: Path | None = None, must_measure: bool = True) -> list[Result]:
    results = list(study.results(method_named(name, study.program)))
    if audit:
        table = to_arrow(_rounded(audit_table(results)))
        write_file([table], table.schema, audit)
    if must_measure:
        require_some(results)
    for line in caveats(results):
        study.warn(line)
    return results


def _check_choice(choice: str | None, choices: list[str], verb: str) -> None:
    if choice and choice not in choices:
        raise QuarterhourError(f"the rows cannot be {verb} {choice!r}", suggest_known_word(choice, choices))


def _rounded(rows: pd.DataFrame) -> pd.DataFrame:
    rounded = {name: rows[name].round(DECIMALS) + 0.0 for name in rows.select_dtypes(float)}  # adding 0 turns -0 into 0
    return rows.assign(**rounded).reset_index(drop=True)

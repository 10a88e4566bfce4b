"""The tables that people ask for, with what they should be told beside each."""

from __future__ import annotations

from pathlib import Path

from quarterhour.expectations.checks.declaration import Frame
from quarterhour.impacts.accuracy import accuracy_table, placebo_periods
from quarterhour.impacts.calibration import calibration_table
from quarterhour.impacts.methods import CONNECTED_SOLUTIONS, ELRP, ISO_NE, method_named
from quarterhour.impacts.payments import connected_solutions_payments, elrp_payments
from quarterhour.impacts.plots import event_plots
from quarterhour.impacts.shed import audit_table, left_out, require_some, shed_table
from quarterhour.impacts.study import Study
from quarterhour.reports.pages.event_plots import render_plots
from quarterhour.reports.spreadsheets import to_arrow, write_file
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.fields import nearest
from quarterhour.schemas.voice import Voice

DECIMALS = 6
_PAYMENTS = {CONNECTED_SOLUTIONS: connected_solutions_payments, ELRP: elrp_payments}
_SPLITS = ["manufacturer", "dispatch_group", "device"]


def impacts_table(
    study: Study,
    name: str | None,
    by: str | None,
    payments: bool,
    voice: Voice,
    audit: Path | None = None,
    html: Path | None = None,
) -> Frame:
    name = name or (CONNECTED_SOLUTIONS if payments else ISO_NE)
    method = method_named(name, study.program)
    if by and by not in _SPLITS:
        raise QuarterhourError(f"the rows cannot be split by {by!r}", nearest(by, _SPLITS))
    if payments and name not in _PAYMENTS:
        raise QuarterhourError(f"the method {name!r} has no payment rule", f"Use one of: {', '.join(_PAYMENTS)}.")
    results = list(study.results(method))
    if audit:
        table = to_arrow(_rounded(audit_table(results)))
        write_file([table], table.schema, audit)
    require_some(results)
    for line in left_out(results):
        voice.warn(line)
    if html:
        html.write_text(render_plots(list(event_plots(results, by)), study.program.name, name), encoding="utf-8")
    return _rounded(_PAYMENTS[name](study, results) if payments else shed_table(results, method, by))


def placebo_table(study: Study, voice: Voice) -> Frame:
    periods = placebo_periods(study)
    times = " to ".join(f"{slot // 4 % 24}:{slot % 4 * 15:02}" for slot in (periods[0].first, periods[0].end))
    voice.say(f"Placebo events: {times} on {', '.join(str(period.day) for period in periods)}")
    return _rounded(accuracy_table(study, periods))


def connected_load_table(study: Study, voice: Voice) -> Frame:
    table = calibration_table(study)
    row = table.to_dict("records")[0]
    voice.say(
        f"The connected load is about {row['connected_load_kw']:.2f} kW (95% interval {row['low_kw']:.2f} to "
        f"{row['high_kw']:.2f}), and the rating in use is {row['rating_in_use_kw']:.2f} kW. "
        f"{row['meters_linked']:,} of {row['meters']:,} meters could be linked by account_id."
    )
    return _rounded(table)


def _rounded(rows: Frame) -> Frame:
    rounded = {name: rows[name].round(DECIMALS) + 0.0 for name in rows.select_dtypes(float)}  # adding 0 turns -0 into 0
    return rows.assign(**rounded).reset_index(drop=True)

"""`quarterhour impacts`, `accuracy` and `calibrate`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

import pyarrow as pa

from quarterhour.cli.console import Console
from quarterhour.cli.export import put_out
from quarterhour.cli.main import Exit
from quarterhour.connectors.reference import read_reference
from quarterhour.connectors.validation import validate_sources
from quarterhour.expectations.declaration import Frame
from quarterhour.impacts.accuracy import accuracy_table, placebo_periods
from quarterhour.impacts.calibration import calibration_table
from quarterhour.impacts.methods import CONNECTED_SOLUTIONS, ELRP, ISO_NE, method_named
from quarterhour.impacts.payments import connected_solutions_payments, elrp_payments
from quarterhour.impacts.plots import event_plots
from quarterhour.impacts.shed import audit_table, left_out, require_some, shed_table
from quarterhour.impacts.study import Study
from quarterhour.reports.event_plots import render_plots
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program_file import load_program
from quarterhour.store.layout import Store

DECIMALS = 6
_PAYMENTS = {CONNECTED_SOLUTIONS: connected_solutions_payments, ELRP: elrp_payments}


def impacts(arguments: Namespace, console: Console) -> Exit:
    study = _study(arguments, console)
    name = arguments.method or (CONNECTED_SOLUTIONS if arguments.payments else ISO_NE)
    method = method_named(name, study.program)
    if arguments.payments and name not in _PAYMENTS:
        raise QuarterhourError(f"the method {name!r} has no payment rule", f"Use one of: {', '.join(_PAYMENTS)}.")
    results = list(study.results(method))
    if arguments.audit:
        _put_out(audit_table(results), arguments.audit)
    require_some(results)
    for line in left_out(results):
        console.warn(line)
    if arguments.html:
        arguments.html.write_text(
            render_plots(list(event_plots(results, arguments.by)), study.program.name, name), encoding="utf-8"
        )
    _put_out(_PAYMENTS[name](study, results) if arguments.payments else shed_table(results, method, arguments.by))
    return Exit.DONE


def accuracy(arguments: Namespace, console: Console) -> Exit:
    study = _study(arguments, console)
    periods = placebo_periods(study)
    times = " to ".join(f"{slot // 4 % 24}:{slot % 4 * 15:02}" for slot in (periods[0].first, periods[0].end))
    console.say(f"Placebo events: {times} on {', '.join(str(period.day) for period in periods)}")
    _put_out(accuracy_table(study, periods))
    return Exit.DONE


def calibrate(arguments: Namespace, console: Console) -> Exit:
    table = calibration_table(_study(arguments, console))
    row = table.to_dict("records")[0]
    console.say(
        f"The connected load is about {row['connected_load_kw']:.2f} kW (95% interval {row['low_kw']:.2f} to "
        f"{row['high_kw']:.2f}), and the rating in use is {row['rating_in_use_kw']:.2f} kW. "
        f"{row['meters_linked']:,} of {row['meters']:,} meters could be linked by account_id."
    )
    _put_out(table)
    return Exit.DONE


def _study(arguments: Namespace, console: Console) -> Study:
    program = load_program(arguments.program)
    validate_sources(program)
    return Study(program, read_reference(program, console.warn), Store.open(program))


def _put_out(rows: Frame, path: Path | None = None) -> None:
    rounded = {name: rows[name].round(DECIMALS) + 0.0 for name in rows.select_dtypes(float)}  # adding 0 turns -0 into 0
    table = pa.Table.from_pandas(rows.assign(**rounded), preserve_index=False).replace_schema_metadata()
    put_out([table], table.schema, path)

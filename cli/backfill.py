"""`quarterhour backfill`."""

from __future__ import annotations

import json
from argparse import Namespace
from collections import Counter

from quarterhour.cli.console import Console
from quarterhour.cli.main import Exit, explain
from quarterhour.pipelines.nightly import run_backfill
from quarterhour.pipelines.run import Options, Summary
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.findings import Finding
from quarterhour.schemas.program import Program
from quarterhour.schemas.program_file import load_program
from quarterhour.schemas.vocabulary import Severity, count
from quarterhour.store.layout import Store

MOST_LISTED = 12


def backfill(arguments: Namespace, console: Console) -> Exit:
    program = load_program(arguments.program)
    options = Options(arguments.first_day, arguments.last_day, arguments.full, arguments.beam)
    if not arguments.send:
        return Exit.FINDINGS if backfill_and_tell(program, options, console).has_error else Exit.DONE

    from quarterhour.cli.report import render_again, send_failure
    from quarterhour.reports.mail import mail_settings

    mail_settings(program)
    try:
        summary = backfill_and_tell(program, options, console)
    except Exception as error:
        try:
            send_failure(program, explain(error) or f"{type(error).__name__}: {error}", console)
        except QuarterhourError as second:
            console.error(str(second))
        raise
    render_again(program, console, send=True)
    return Exit.FINDINGS if summary.has_error else Exit.DONE


def backfill_and_tell(program: Program, options: Options, console: Console) -> Summary:
    summary = run_backfill(program, options, console)
    reports = Store.open(program).reports
    report = json.loads((reports / "latest.json").read_bytes())
    if summary.is_idle:
        console.say("Nothing has changed since the last run.")
    else:
        rejected = f", and rejected {summary.rejected:,}" if summary.rejected else ""
        console.say(f"Read {count(summary.rows, 'row')} from {count(summary.files, 'file')}{rejected}.")
        console.say(
            f"Computed {count(summary.days, 'day')}: {count(summary.passed, 'interval')} passed, {summary.held:,} held."
        )

    findings = list(map(Finding.model_validate, report["findings"]))
    errors = [finding for finding in findings if finding.severity is Severity.ERROR]
    others = [finding for finding in findings if finding.severity is Severity.WARNING]
    # As on the page, a subject counts once, however many runs of days it has.
    problems = len({finding.subject for finding in errors})
    warnings = Counter({finding.subject: finding.check for finding in others}.values())
    console.say(f"The store has {count(problems, 'error')} and {count(warnings.total(), 'warning')}.")
    for finding in sorted(errors, key=lambda finding: finding.last_day, reverse=True)[:MOST_LISTED]:
        console.say(f"  error {finding.check}: {finding.message}")
    for finding in [finding for finding in others if finding.file][:3]:
        console.say(f"  warning {finding.check}: {finding.message}")
    if warnings:
        console.say(f"  warnings: {', '.join(f'{check} ({number})' for check, number in warnings.items())}")
    console.say(report["verdict"])
    console.say(f"Report: {reports / 'latest.html'}")
    return summary

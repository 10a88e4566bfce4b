"""`quarterhour backfill` and `erase`."""

from __future__ import annotations

import json
from argparse import Namespace
from collections import Counter

from quarterhour.cli.calling import open_program_of
from quarterhour.cli.console import Console
from quarterhour.cli.main import Exit, explain
from quarterhour.pipelines.backfill.run import Summary
from quarterhour.program import OpenProgram
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.findings import Finding
from quarterhour.schemas.vocabulary import CheckName, Severity, count_in_words
from quarterhour.store.layout import Store

MOST_LISTED = 12


def backfill(arguments: Namespace, console: Console) -> Exit:
    program = open_program_of(arguments, console)
    options = {
        "start": arguments.first_day,
        "end": arguments.last_day,
        "full": arguments.full,
        "offline": arguments.offline,
    }
    if arguments.send:
        from quarterhour.reports.mail import mail_settings

        mail_settings(program.settings)
    try:
        summary = program.backfill(**options, beam_options=arguments.beam)
    except Exception as error:
        if arguments.send:
            _mail_failure(program, error, console)
        raise
    tell(summary, program, console)
    if arguments.send:
        program.report(send=True)
    return Exit.FINDINGS if summary.has_error else Exit.DONE


def erase(arguments: Namespace, console: Console) -> Exit:
    program = open_program_of(arguments, console)
    tell(program.erase(devices=arguments.device, before=arguments.before), program, console)
    return Exit.DONE


def _mail_failure(program: OpenProgram, error: Exception, console: Console) -> None:
    from quarterhour.reports.deliver import send_failure

    try:
        send_failure(program.settings, explain(error) or f"{type(error).__name__}: {error}", console)
    except QuarterhourError as second:
        console.error(str(second))


def tell(summary: Summary, program: OpenProgram, console: Console) -> None:
    reports = Store.open(program.settings).reports
    report = json.loads((reports / "latest.json").read_bytes())
    if summary.is_idle:
        console.info("Nothing has changed since the last run.")
    else:
        rejected = f", and rejected {summary.rejected:,}" if summary.rejected else ""
        console.info(
            f"Read {count_in_words(summary.rows, 'row')} from {count_in_words(summary.files, 'file')}{rejected}."
        )
        console.info(
            f"Computed {count_in_words(summary.days, 'day')}: "
            f"{count_in_words(summary.passed, 'interval')} passed, {summary.held:,} held."
        )

    findings = list(map(Finding.model_validate, report["findings"]))
    errors = [finding for finding in findings if finding.severity is Severity.ERROR]
    others = [finding for finding in findings if finding.severity is Severity.WARNING]
    # As on the page, a subject counts once, however many runs of days it has.
    problems = len({finding.subject for finding in errors})
    warnings = Counter({finding.subject: finding.check for finding in others}.values())
    console.info(
        f"The store has {count_in_words(problems, 'error')} and {count_in_words(warnings.total(), 'warning')}."
    )
    for finding in sorted(errors, key=lambda finding: finding.last_day, reverse=True)[:MOST_LISTED]:
        console.info(f"  error {finding.check}: {finding.message}")
    for finding in [finding for finding in others if finding.file or finding.check == CheckName.HISTORY_REMOVED][:3]:
        console.info(f"  warning {finding.check}: {finding.message}")
    if warnings:
        console.info(f"  warnings: {', '.join(f'{check} ({number})' for check, number in warnings.items())}")
    if moved := {change["day"] for change in report["changes"] if change["kind"] != "completed"}:
        console.info(f"{count_in_words(len(moved), 'published day')} changed since the last report.")
    console.info(report["verdict"])
    console.info(f"Report: {reports / 'latest.html'}")

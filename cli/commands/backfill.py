"""`quarterhour backfill` and `erase`."""

from __future__ import annotations

import json
from argparse import Namespace
from collections import Counter

from quarterhour.cli.commands.common import open_program_of
from quarterhour.cli.console import Console
from quarterhour.cli.main import Exit, message_for_user
from quarterhour.pipelines.backfill.run import Summary
from quarterhour.program import OpenProgram
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.findings import Finding
from quarterhour.schemas.vocabulary import CheckName, Severity, count_in_words
from quarterhour.store.layout import Store

MOST_ERRORS_SHOWN = 12
MOST_FILE_WARNINGS_SHOWN = 3


def backfill(arguments: Namespace, console: Console) -> Exit:
    program = open_program_of(arguments, console)
    options = {
        "start": arguments.first_day,
        "end": arguments.last_day,
        "full": arguments.full,
        "offline": arguments.offline,
    }
    if arguments.send:
        from quarterhour.reports.mail import require_mail_settings

        require_mail_settings(program.settings)  # raises now, and not after the work, if the mail cannot be sent
    try:
        summary = program.backfill(**options, beam_options=arguments.beam)
    except Exception as error:
        if arguments.send:
            _mail_failure(program, error, console)
        raise
    print_summary(summary, program, console)
    if arguments.send:
        program.report(send=True)
    return Exit.FINDINGS if summary.has_error else Exit.DONE


def erase(arguments: Namespace, console: Console) -> Exit:
    program = open_program_of(arguments, console)
    print_summary(program.erase(devices=arguments.device, before=arguments.before), program, console)
    return Exit.DONE


def _mail_failure(program: OpenProgram, error: Exception, console: Console) -> None:
    from quarterhour.reports.on_demand import mail_backfill_failure

    try:
        mail_backfill_failure(program.settings, message_for_user(error) or f"{type(error).__name__}: {error}", console)
    except QuarterhourError as mail_error:
        console.error(str(mail_error))


def print_summary(summary: Summary, program: OpenProgram, console: Console) -> None:
    """Print what a backfill did, the findings of the whole store, and where the report is."""
    if summary.is_idle:
        console.info("Nothing has changed since the last run.")
    else:
        rows, files = count_in_words(summary.rows, "row"), count_in_words(summary.files, "file")
        days, passed = count_in_words(summary.days, "day"), count_in_words(summary.passed, "interval")
        rejected = f", and rejected {summary.rejected:,}" if summary.rejected else ""
        console.info(f"Read {rows} from {files}{rejected}.")
        console.info(f"Computed {days}: {passed} passed, {summary.held:,} held.")

    reports = Store.open(program.settings).reports
    report = json.loads((reports / "latest.json").read_bytes())
    _print_findings(list(map(Finding.model_validate, report["findings"])), console)
    if changed_days := {change["day"] for change in report["changes"] if change["kind"] != "completed"}:
        console.info(f"{count_in_words(len(changed_days), 'published day')} changed since the last report.")
    console.info(report["verdict"])
    console.info(f"Report: {reports / 'latest.html'}")


def _print_findings(findings: list[Finding], console: Console) -> None:
    errors = [finding for finding in findings if finding.severity is Severity.ERROR]
    warnings = [finding for finding in findings if finding.severity is Severity.WARNING]
    # As on the report's page, a subject counts once, however many separate runs of days it has.
    error_count = len({finding.subject for finding in errors})
    warnings_by_check = Counter({finding.subject: finding.check for finding in warnings}.values())
    counts = count_in_words(error_count, "error"), count_in_words(warnings_by_check.total(), "warning")
    console.info(f"The store has {' and '.join(counts)}.")

    for finding in sorted(errors, key=lambda finding: finding.last_day, reverse=True)[:MOST_ERRORS_SHOWN]:
        console.info(f"  error {finding.check}: {finding.message}")
    about_files = [finding for finding in warnings if finding.file or finding.check == CheckName.HISTORY_REMOVED]
    for finding in about_files[:MOST_FILE_WARNINGS_SHOWN]:
        console.info(f"  warning {finding.check}: {finding.message}")
    if warnings_by_check:
        console.info(f"  warnings: {', '.join(f'{check} ({number})' for check, number in warnings_by_check.items())}")

"""Reports that are asked for outside a backfill: to be mailed, to be made anonymous, or to be forwarded."""

from __future__ import annotations

from email.message import EmailMessage
from pathlib import Path
from urllib.parse import quote

from quarterhour.connectors.reference.tables import read_reference
from quarterhour.connectors.validation import validate_sources
from quarterhour.reports import mail
from quarterhour.reports.content.anonymize import anonymize
from quarterhour.reports.content.forwarding import narrow_to_manufacturer
from quarterhour.reports.content.last_sent import SentReport, has_news
from quarterhour.reports.content.model import Report
from quarterhour.reports.pages.render import render_report
from quarterhour.reports.publish import rebuild_report, write_as_latest, write_manufacturer_report, write_whole_report
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.user_log import UserLog
from quarterhour.schemas.vocabulary import count_in_words
from quarterhour.store.layout import Store
from quarterhour.store.report_history import ReportHistory

_MOST_FOLDER_NAME_CHARACTERS = 200  # file systems allow 255


def republish_report(program: Program, log: UserLog, send: bool, anonymous: bool = False) -> None:
    """Make the store's latest report again, from the last backfill's findings.

    With `send`, mail the report too, unless the program mails only on a change and there is none. With `anonymous`,
    both the store's latest report and the mail name nobody.
    """
    validate_sources(program)
    settings = mail.require_mail_settings(program) if send else None
    store = Store.open(program)
    reference = _read_reference_quietly(program)
    with store.lock("state", wait=True):
        report = rebuild_report(store, program, reference)
        shown_report = anonymize(report, store) if anonymous else report
        write_as_latest(store, shown_report, program)
        if not settings:
            return
        history_in_mail = ReportHistory.load(store)
        message = _compose_report_mail(shown_report, program, store)
    # The lock is released while the mail is sent, so that a slow server holds up neither a backfill nor the stream.
    if settings.when == "change" and not has_news(report, SentReport.load(store)):
        log.info("No mail was sent, as nothing has changed since the last one.")
        return
    mail.send(message, program)
    SentReport.of(report).save(store)
    _mark_changes_as_told(store, history_in_mail)
    log.info(f"Sent to {', '.join(settings.to)}.")


def mail_backfill_failure(program: Program, cause: str, log: UserLog) -> None:
    """Mail the program's recipients that the backfill failed. `cause` is the error, in words."""
    settings = mail.require_mail_settings(program)
    text = f"{program.name}\n\nThe backfill failed, so there is no new report.\n\n{cause}\n"
    mail.send(mail.compose(settings, f"{program.name}: The backfill failed.", text), program)
    log.info(f"The failure was mailed to {', '.join(settings.to)}.")


def write_separate_report(program: Program, folder: Path | None, anonymous: bool, manufacturer: str | None) -> Path:
    """Write a report into a folder of its own, and return the page's path. The store's `latest.*` stays as it is.

    With a `manufacturer`, the report has only what may be forwarded to that manufacturer, and the folder defaults to
    one under the store's `reports/for/`. The whole report needs a `folder`.
    """
    validate_sources(program)
    store = Store.open(program)
    reference = _read_reference_quietly(program)
    with store.lock("state", wait=True):
        report = rebuild_report(store, program, reference)
        if anonymous:
            report = anonymize(report, store)
    if manufacturer is None:
        assert folder
        return write_whole_report(report, program, folder)
    report = narrow_to_manufacturer(report, manufacturer)
    if folder and (folder / "report.json").exists():
        raise QuarterhourError(
            "this folder holds the whole report, which must not be forwarded", "Name another.", folder
        )
    default_folder = store.reports / "for" / _folder_name(str(report.manufacturers[0].name))
    return write_manufacturer_report(report, program, folder or default_folder)


def _read_reference_quietly(program: Program) -> Reference:
    """Read the enrollment, the events and the other reference tables, without the warnings that a backfill gives."""
    return read_reference(program, lambda _warning: None)


def _compose_report_mail(report: Report, program: Program, store: Store) -> EmailMessage:
    """A summary of the report, with the store's latest page and workbook attached."""
    subject = f"{report.program}: {report.verdict}"
    if report.revised_days:
        subject += f" {count_in_words(len(report.revised_days), 'earlier day')} changed."
    if report.warehouse_failure:
        subject += " The database is behind."
    stem = f"data-quality-{report.days[-1].day}" if report.days else "data-quality"
    return mail.compose(
        mail.require_mail_settings(program),
        subject,
        text=render_report("mail.txt", report, program),
        html=render_report("mail.html", report, program),
        attachments={f"{stem}.{suffix}": store.reports / f"latest.{suffix}" for suffix in ("html", "xlsx")},
    )


def _mark_changes_as_told(store: Store, history_in_mail: ReportHistory | None) -> None:
    """Record that people know the figures that were mailed. A backfill may have moved on from them meanwhile."""
    with store.lock("state", wait=True):
        if history_in_mail and (history := ReportHistory.load(store)):
            history.model_copy(update={"told": history_in_mail.shown}).save(store)


def _folder_name(manufacturer: str) -> str:
    """Escape a name's slashes and dots, so that no name leads to another folder."""
    return quote(manufacturer, safe=" ").replace(".", "%2E")[:_MOST_FOLDER_NAME_CHARACTERS]

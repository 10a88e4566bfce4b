"""Render the report again, and mail it or a failure."""

from __future__ import annotations

from pathlib import Path
from urllib.parse import quote

from quarterhour.connectors.reference.tables import read_reference
from quarterhour.connectors.validation import validate_sources
from quarterhour.reports import mail
from quarterhour.reports.content.anonymize import anonymize
from quarterhour.reports.content.changes import Sent, has_changed
from quarterhour.reports.content.forwarding import for_manufacturer
from quarterhour.reports.pages.page import render
from quarterhour.reports.publish import current_report, publish_again, write_report
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.user_log import UserLog
from quarterhour.schemas.vocabulary import count_in_words
from quarterhour.store.history import History
from quarterhour.store.layout import Store


def render_again(program: Program, log: UserLog, send: bool, anonymous: bool = False) -> None:
    validate_sources(program)
    settings, store = mail.mail_settings(program) if send else None, Store.open(program)
    reference = read_reference(program, lambda _: None)  # the backfill has told of these
    with store.lock("state", wait=True):
        actual, shown = publish_again(store, program, reference, anonymous)
        if not settings:
            return
        name = f"data-quality-{shown.days[-1].day}" if shown.days else "data-quality"
        bodies = render("mail.txt", shown, program), render("mail.html", shown, program)
        attachments = {f"{name}.{suffix}": store.reports / f"latest.{suffix}" for suffix in ("html", "xlsx")}
        moved = len({change.day for change in shown.changes if change.kind != "completed"})
        subject = f"{shown.program}: {shown.verdict}" + f" {count_in_words(moved, 'earlier day')} changed." * bool(
            moved
        )
        subject += " The database is behind." * bool(shown.warehouse_failure)
        mailed = History.load(store)
        message = mail.compose(settings, subject, *bodies, attachments)
    if settings.when == "change" and not has_changed(actual, Sent.load(store)):
        log.info("No mail was sent, as nothing has changed since the last one.")
        return
    mail.send(message, program)
    Sent.record(store, actual)
    with store.lock("state", wait=True):
        if mailed and (history := History.load(store)):
            history.model_copy(update={"told": mailed.shown}).save(store)
    log.info(f"Sent to {', '.join(settings.to)}.")


def send_failure(program: Program, cause: str, log: UserLog) -> None:
    settings = mail.mail_settings(program)
    text = f"{program.name}\n\nThe backfill failed, so there is no new report.\n\n{cause}\n"
    mail.send(mail.compose(settings, f"{program.name}: The backfill failed.", text), program)
    log.info(f"The failure was mailed to {', '.join(settings.to)}.")


def write_aside(program: Program, folder: Path | None, anonymous: bool, manufacturer: str | None) -> Path:
    """A report that leaves `latest.*` as it is."""
    validate_sources(program)
    store, reference = Store.open(program), read_reference(program, lambda _: None)
    with store.lock("state", wait=True):
        report = current_report(store, program, reference)
        report = anonymize(report, store) if anonymous else report
    if manufacturer is None:
        assert folder
        return write_report(report, program, folder)
    report = for_manufacturer(report, manufacturer)
    if folder and (folder / "report.json").exists():
        raise QuarterhourError(
            "this folder holds the whole report, which must not be forwarded", "Name another.", folder
        )
    name = quote(str(report.manufacturers[0].name), safe=" ").replace(".", "%2E")[:200]
    return write_report(report, program, folder or store.reports / "for" / name, "manufacturer.html")

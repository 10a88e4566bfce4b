"""`quarterhour report`, and the mail that `--send` asks for."""

from __future__ import annotations

from argparse import Namespace

from quarterhour.cli.console import Console
from quarterhour.cli.main import Exit
from quarterhour.connectors.reference import read_reference
from quarterhour.connectors.validation import validate_sources
from quarterhour.reports import mail
from quarterhour.reports.anonymize import KEY_FILE
from quarterhour.reports.changes import Sent, has_changed
from quarterhour.reports.page import render
from quarterhour.reports.publish import publish_again
from quarterhour.schemas.program import Program
from quarterhour.schemas.program_file import load_program
from quarterhour.store.layout import Store


def report(arguments: Namespace, console: Console) -> Exit:
    program = load_program(arguments.program)
    validate_sources(program)
    render_again(program, console, arguments.send, arguments.anonymize)
    store = Store.open(program)
    if arguments.anonymize:
        console.say(f"The key to the names, which you should keep to yourself: {store.root / KEY_FILE}")
    print(store.reports / "latest.html")
    return Exit.DONE


def render_again(program: Program, console: Console, send: bool, anonymous: bool = False) -> None:
    settings, store = mail.mail_settings(program) if send else None, Store.open(program)
    reference = read_reference(program, lambda _: None)  # the backfill has told of these
    with store.lock("writer", wait=True):
        actual, shown = publish_again(store, program, reference, anonymous)
        if not settings:
            return
        name = f"data-quality-{shown.days[-1].day}" if shown.days else "data-quality"
        bodies = render("mail.txt", shown, program), render("mail.html", shown, program)
        attachments = {f"{name}.{suffix}": store.reports / f"latest.{suffix}" for suffix in ("html", "xlsx")}
        message = mail.compose(settings, f"{shown.program}: {shown.verdict}", *bodies, attachments)
    if settings.when == "change" and not has_changed(actual, Sent.load(store)):
        console.say("No mail was sent, as nothing has changed since the last one.")
        return
    mail.send(message, program)
    Sent.record(store, actual)
    console.say(f"Sent to {', '.join(settings.to)}.")


def send_failure(program: Program, cause: str, console: Console) -> None:
    settings = mail.mail_settings(program)
    text = f"{program.name}\n\nThe backfill failed, so there is no new report.\n\n{cause}\n"
    mail.send(mail.compose(settings, f"{program.name}: The backfill failed.", text), program)
    console.say(f"The failure was mailed to {', '.join(settings.to)}.")

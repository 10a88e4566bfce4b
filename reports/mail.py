"""Send mail by SMTP, with verified TLS unless the program turns it off."""

from __future__ import annotations

import os
import smtplib
import ssl
import time
from base64 import b64encode
from collections.abc import Mapping
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate, make_msgid, parseaddr
from pathlib import Path

from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.program.servers import Email

TIMEOUT_SECONDS = 30
_DEFAULT_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_AUTHENTICATION_SUCCEEDED = 235  # the reply code of RFC 4954
_MEDIA_TYPES = {
    ".html": ("text", "html"),
    ".xlsx": ("application", "vnd.openxmlformats-officedocument.spreadsheetml.sheet"),
}


def require_mail_settings(program: Program) -> Email:
    """The program's `[email]` section. Raises `QuarterhourError` if the program has none."""
    if program.email is None:
        raise QuarterhourError(
            "there is nobody to send to", "Add an [email] section, or leave out --send.", program.file
        )
    return program.email


def compose(
    settings: Email, subject: str, text: str, html: str = "", attachments: Mapping[str, Path] | None = None
) -> EmailMessage:
    """Make a mail from its plain and HTML bodies. `attachments` gives the file for each name that recipients see."""
    message = EmailMessage(SMTP.clone(cte_type="7bit"))
    message["Subject"] = _safe_header(subject)
    message["From"] = settings.sender
    message["To"] = ", ".join(settings.to)
    message["Date"] = formatdate(localtime=True)
    message["Message-ID"] = make_msgid(domain=_bare_address(settings.sender).rpartition("@")[2])
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(text)
    if html:
        message.add_alternative(html, subtype="html")
    for name, path in (attachments or {}).items():
        main_type, subtype = _MEDIA_TYPES[path.suffix]
        parameters = {"charset": "utf-8"} if main_type == "text" else {}
        message.add_attachment(path.read_bytes(), maintype=main_type, subtype=subtype, filename=name, params=parameters)
    return message


def send(message: EmailMessage, program: Program) -> None:
    """Send a mail to the program's recipients. Raises `QuarterhourError` if any of them lacks it after every attempt.

    A further attempt goes only to the recipients that do not have the mail yet. The wait before it doubles each time.
    """
    settings = require_mail_settings(program)
    if settings.password_env and settings.password_env not in os.environ:
        raise QuarterhourError(f"the mail was not sent: {settings.password_env} is not set", "Put the password in it.")
    recipients = [_bare_address(address) for address in settings.to]
    cause = fix = ""
    for attempt in range(settings.attempts):
        if attempt > 0:
            time.sleep(settings.retry_seconds * 2 ** (attempt - 1))
        try:
            refusals = _send_once(message, recipients, settings, program)
        except OSError as error:  # which includes smtplib's and ssl's errors
            cause, fix = _cause_and_fix(error)
            continue
        if not refusals:
            return
        recipients = list(refusals)
        cause, fix = _cause_and_fix(smtplib.SMTPRecipientsRefused(refusals))
    server = f"{settings.host}:{_port(settings)}"
    raise QuarterhourError(f"the mail was not sent through {server} (attempts: {settings.attempts}): {cause}", fix)


def _safe_header(text: str) -> str:
    """Put text on one line, and break up "=?", which starts an encoded word that a client would show as other text."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    return " ".join(printable.split()).replace("=?", "= ?")


def _bare_address(address: str) -> str:
    """For "Jo <jo@example.org>", this gives "jo@example.org"."""
    return parseaddr(address)[1]


def _port(settings: Email) -> int:
    return settings.port or _DEFAULT_PORTS[settings.security]


def _send_once(
    message: EmailMessage, recipients: list[str], settings: Email, program: Program
) -> dict[str, tuple[int, bytes]]:
    """Returns the server's reply for each recipient that it refused. smtplib raises if the server refused them all."""
    tls = _tls_context(settings, program)
    with _connect(settings, tls) as server:
        if settings.security == "starttls":
            server.starttls(context=tls)
        if settings.username and settings.password_env:
            _log_in(server, settings.username, os.environ[settings.password_env])
        return server.send_message(message, _bare_address(settings.sender), recipients)


def _tls_context(settings: Email, program: Program) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=settings.ca_file and program.path(settings.ca_file))
    except OSError as error:
        raise QuarterhourError(
            f"the certificate cannot be read ({error})", "Check 'ca_file'.", settings.ca_file
        ) from None


def _connect(settings: Email, tls: ssl.SSLContext) -> smtplib.SMTP:
    if settings.security == "tls":
        return smtplib.SMTP_SSL(settings.host, _port(settings), timeout=TIMEOUT_SECONDS, context=tls)
    return smtplib.SMTP(settings.host, _port(settings), timeout=TIMEOUT_SECONDS)


def _log_in(server: smtplib.SMTP, username: str, password: str) -> None:
    """Log in with any credentials. smtplib's own login takes only ASCII, though the standard allows UTF-8."""
    if (username + password).isascii():
        server.login(username, password)
        return
    server.ehlo_or_helo_if_needed()
    if "PLAIN" not in server.esmtp_features.get("auth", "").upper():
        raise smtplib.SMTPNotSupportedError("it offers no AUTH PLAIN, which a password that is not ASCII needs")
    credentials = b64encode(os.fsencode(f"\0{username}\0{password}")).decode()
    code, reply = server.docmd("AUTH", f"PLAIN {credentials}")
    if code != _AUTHENTICATION_SUCCEEDED:
        raise smtplib.SMTPAuthenticationError(code, reply)


def _cause_and_fix(error: OSError) -> tuple[str, str]:
    """Explain a failed attempt to the user. In the cause, "it" is the mail server."""
    match error:
        case ssl.SSLCertVerificationError():
            cause = f"its certificate is not trusted ({error.verify_message})"
            return cause, "Check 'host', or set 'ca_file' in [email]."
        case smtplib.SMTPAuthenticationError():
            return "it refused the username or password", "Check 'username' and 'password_env' in [email]."
        case smtplib.SMTPNotSupportedError():
            return str(error).rstrip("."), "Check 'security' and 'port' in [email]."
        case smtplib.SMTPRecipientsRefused():
            refusals = (
                f"{address} ({code} {reply.decode(errors='replace')})"
                for address, (code, reply) in error.recipients.items()
            )
            return f"it refused {', '.join(refusals)}", "Check 'to' in [email]."
        case smtplib.SMTPResponseException():
            return f"it answered {error.smtp_code} {os.fsdecode(error.smtp_error)}", "Ask whoever runs the mail server."
    return str(error.strerror or error), "Check 'host', 'port' and 'security' in [email]."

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
_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_MEDIA_TYPES = {
    ".html": ("text", "html"),
    ".xlsx": ("application", "vnd.openxmlformats-officedocument.spreadsheetml.sheet"),
}


def mail_settings(program: Program) -> Email:
    if program.email is None:
        raise QuarterhourError(
            "there is nobody to send to", "Add an [email] section, or leave out --send.", program.file
        )
    return program.email


def compose(
    settings: Email, subject: str, text: str, html: str = "", attachments: Mapping[str, Path] | None = None
) -> EmailMessage:
    message = EmailMessage(SMTP.clone(cte_type="7bit"))
    # "=?" would start an encoded word, which a mail client decodes into other text.
    message["Subject"] = " ".join("".join(c if c.isprintable() else " " for c in subject).split()).replace("=?", "= ?")
    message["From"], message["To"] = settings.sender, ", ".join(settings.to)
    message["Date"] = formatdate(localtime=True)
    message["Message-ID"] = make_msgid(domain=parseaddr(settings.sender)[1].rpartition("@")[2])
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(text)
    if html:
        message.add_alternative(html, subtype="html")
    for name, path in (attachments or {}).items():
        kind, subtype = _MEDIA_TYPES[path.suffix]
        charset = {"charset": "utf-8"} if kind == "text" else {}
        message.add_attachment(path.read_bytes(), maintype=kind, subtype=subtype, filename=name, params=charset)
    return message


def send(message: EmailMessage, program: Program) -> None:
    """Try again after a failure, for the recipients that do not have the message yet."""
    settings = mail_settings(program)
    if settings.password_env and settings.password_env not in os.environ:
        raise QuarterhourError(f"the mail was not sent: {settings.password_env} is not set", "Put the password in it.")
    waiting, problem = [parseaddr(address)[1] for address in settings.to], ("", "")
    for attempt in range(settings.attempts):
        time.sleep(settings.retry_seconds * (2**attempt // 2))
        try:
            refused = _deliver(message, waiting, settings, program)
            if not refused:
                return
            waiting = list(refused)
            raise smtplib.SMTPRecipientsRefused(refused)
        except OSError as error:
            problem = _explain(error)
    where = f"{settings.host}:{settings.port or _PORTS[settings.security]}"
    raise QuarterhourError(
        f"the mail was not sent through {where} (attempts: {settings.attempts}): {problem[0]}", problem[1]
    )


def _deliver(
    message: EmailMessage, recipients: list[str], settings: Email, program: Program
) -> dict[str, tuple[int, bytes]]:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file and program.path(settings.ca_file))
    except OSError as error:
        raise QuarterhourError(
            f"the certificate cannot be read ({error})", "Check 'ca_file'.", settings.ca_file
        ) from None
    address = (settings.host, settings.port or _PORTS[settings.security])
    is_wrapped = settings.security == "tls"
    with (
        smtplib.SMTP_SSL(*address, timeout=TIMEOUT_SECONDS, context=context)
        if is_wrapped
        else smtplib.SMTP(*address, timeout=TIMEOUT_SECONDS) as server
    ):
        if settings.security == "starttls":
            server.starttls(context=context)
        if settings.username and settings.password_env:
            _log_in(server, settings.username, os.environ[settings.password_env])
        return server.send_message(message, parseaddr(settings.sender)[1], recipients)


def _log_in(server: smtplib.SMTP, username: str, password: str) -> None:
    """smtplib encodes credentials as ASCII, where the standard says UTF-8."""
    if (username + password).isascii():
        server.login(username, password)
        return
    server.ehlo_or_helo_if_needed()
    if "PLAIN" not in server.esmtp_features.get("auth", "").upper():
        raise smtplib.SMTPNotSupportedError("it offers no AUTH PLAIN, which a password that is not ASCII needs")
    code, answer = server.docmd("AUTH", "PLAIN " + b64encode(os.fsencode(f"\0{username}\0{password}")).decode())
    if code != 235:
        raise smtplib.SMTPAuthenticationError(code, answer)


def _explain(error: OSError) -> tuple[str, str]:
    match error:
        case ssl.SSLCertVerificationError():
            return (
                f"its certificate is not trusted ({error.verify_message})",
                "Check 'host', or set 'ca_file' in [email].",
            )
        case smtplib.SMTPAuthenticationError():
            return "it refused the username or password", "Check 'username' and 'password_env' in [email]."
        case smtplib.SMTPNotSupportedError():
            return str(error).rstrip("."), "Check 'security' and 'port' in [email]."
        case smtplib.SMTPRecipientsRefused():
            answers = (
                f"{address} ({code} {text.decode(errors='replace')})"
                for address, (code, text) in error.recipients.items()
            )
            return f"it refused {', '.join(answers)}", "Check 'to' in [email]."
        case smtplib.SMTPResponseException():
            return f"it answered {error.smtp_code} {os.fsdecode(error.smtp_error)}", "Ask whoever runs the mail server."
    return str(error.strerror or error), "Check 'host', 'port' and 'security' in [email]."

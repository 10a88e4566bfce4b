import email
import email.policy
import io
import re
import ssl
from contextlib import ExitStack
from email.utils import getaddresses

import openpyxl
import pytest
import trustme
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from quarterhour.demo.broker import free_port
from quarterhour.reports.mail import compose, send
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.file import load_program
from quarterhour.schemas.program.servers import Email
from tests.helpers import runtime_day, section, source, steady_day


class Mailbox:
    """Keeps the mails that a server accepts. It first gives each of `refusals`, and never knows `unknown`."""

    def __init__(self):
        self.mails, self.refusals, self.unknown = [], [], set()

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if address in self.unknown:
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server, session, envelope):
        if self.refusals:
            return self.refusals.pop()
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        mail.recipients, mail.login = envelope.rcpt_tos, session.authenticated
        self.mails.append(mail)
        return "250 OK"


@pytest.fixture
def serve(project):
    """A function that starts a mail server, and writes a program that sends through it. Its data has one error."""
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(project.folder / "ca.pem")
    project.write("a/1.csv", runtime_day("2021-08-10", minutes=lambda slot: 20 if slot == 5 else slot % 9))
    by_security = {"starttls": {"tls_context": context, "require_starttls": True}, "tls": {"ssl_context": context}}

    def check_password(_server, _session, _envelope, _mechanism, given):
        return AuthResult(success=given.password == b"right", handled=False)

    def start(offers="starttls", name="Test program", **settings):
        mailbox, port = Mailbox(), free_port()
        server = Controller(
            mailbox, "127.0.0.1", port, authenticator=check_password, ready_timeout=60, **by_security.get(offers, {})
        )
        server.start()
        stack.callback(server.stop)
        usual = {"security": offers, "ca_file": "ca.pem", "to": ["admin@example.org"], "retry_seconds": 0}
        mail = section("email", host="127.0.0.1", port=port, sender="telemetry@example.org", **usual | settings)
        project.program(source(), mail, name=name)
        return mailbox

    with ExitStack() as stack:
        yield start


def error_statuses(project):
    return {finding["status"] for finding in project.findings(severity="error")}


def send_note(project):
    """Send a short mail with the program's settings, without a backfill."""
    program = load_program(project.file)
    send(compose(program.email, "A subject", "A body"), program)


def test_the_mail_has_the_verdict_two_bodies_and_two_attachments(serve, project):
    mailbox = serve(name="Été <b>\r\nBcc: other@example.org")
    assert project.backfill("--send").status == 3
    (mail,) = mailbox.mails
    verdict = "Only part of the data for Aug 10, 2021 can be used: 1 problem needs action."
    assert mail["Subject"] == f"Été <b> Bcc: other@example.org: {verdict}"
    assert "OEM A reports impossible values" in mail.get_body(["plain"]).get_content()
    assert "OEM A reports impossible values" in mail.get_body(["html"]).get_content()
    page, workbook = mail.iter_attachments()
    assert page.get_content() == (project.store / "reports/latest.html").read_bytes().decode()
    assert openpyxl.load_workbook(io.BytesIO(workbook.get_content())).sheetnames == ["Findings", "Devices"]

    # The program's name stays text, in the headers and in the body.
    assert mail["Bcc"] is None
    assert mail.recipients == ["admin@example.org"]
    assert "Été &lt;b&gt;" in mail.get_body(["html"]).get_content()


@pytest.mark.parametrize("security", ["starttls", "tls", "none"])
def test_a_whole_mail_arrives_with_each_kind_of_security(security, serve, project):
    mailbox = serve(security)
    program = load_program(project.file)
    attachments = {"a.html": project.write("page.html", "<p>Été</p>"), "a.xlsx": project.write("book.xlsx", b"\0\xff")}
    send(compose(program.email, "A subject", "Plain", "<b>Rich</b>", attachments), program)
    (mail,) = mailbox.mails
    assert mail["Subject"] == "A subject"
    assert mail.get_body(["plain"]).get_content().strip() == "Plain"
    assert mail.get_body(["html"]).get_content().strip() == "<b>Rich</b>"
    assert [part.get_content() for part in mail.iter_attachments()] == ["<p>Été</p>", b"\0\xff"]


def test_findings_go_from_new_to_ongoing_to_resolved_and_only_a_change_is_sent(serve, project):
    mailbox = serve(when="change")
    project.backfill("--send")
    assert error_statuses(project) == {"new"}
    assert "No mail was sent" in project.backfill("--send").err
    assert error_statuses(project) == {"ongoing"}
    project.write("a/1.csv", runtime_day("2021-08-10"))
    project.backfill("--send")
    assert [finding["check"] for finding in project.report["resolved"]] == ["out_of_range"]
    with_error, all_clear = mailbox.mails
    assert with_error["Subject"].endswith("1 problem needs action.")
    assert all_clear["Subject"].endswith("Aug 10, 2021 can be used.")


def test_a_passing_refusal_is_retried(serve, project):
    mailbox = serve()
    mailbox.refusals = ["451 Try later"] * 2
    send_note(project)
    assert len(mailbox.mails) == 1


def test_a_lasting_refusal_leaves_the_data_published_and_the_findings_new(serve, project):
    mailbox = serve()
    mailbox.refusals = ["554 Not today"] * 3
    assert project.run("backfill", "--send").refused("554 Not today", "attempts: 3")
    assert len(project.intervals()) == 95
    assert project.run("report", "--send").status == 0
    assert len(mailbox.mails) == 1
    assert error_statuses(project) == {"new"}


def test_one_unknown_recipient_is_named_and_the_others_get_one_copy(serve, project):
    mailbox = serve(to=["admin@example.org", "gone@example.org"])
    mailbox.unknown = {"gone@example.org"}
    with pytest.raises(QuarterhourError, match=re.escape("gone@example.org (550 No such user)")):
        send_note(project)
    assert [mail.recipients for mail in mailbox.mails] == [["admin@example.org"]]


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"ca_file": None}, "not trusted"), ({"offers": "none", "security": "starttls"}, "STARTTLS")],
)
def test_nothing_is_sent_without_verified_tls(settings, message, serve, project):
    mailbox = serve(**settings)
    with pytest.raises(QuarterhourError, match=message):
        send_note(project)
    assert not mailbox.mails


@pytest.mark.filterwarnings("ignore:Session.login_data is deprecated")
def test_the_password_comes_from_the_environment(serve, project, monkeypatch):
    mailbox = serve(username="telemetry", password_env="MAIL_PASSWORD")
    with pytest.raises(QuarterhourError, match="MAIL_PASSWORD is not set"):
        send_note(project)
    for wrong_password in ("wrong", "pässword"):
        monkeypatch.setenv("MAIL_PASSWORD", wrong_password)
        with pytest.raises(QuarterhourError, match="refused the username or password"):
            send_note(project)
    monkeypatch.setenv("MAIL_PASSWORD", "right")
    send_note(project)
    assert [mail.login for mail in mailbox.mails] == [True]


def test_a_name_with_a_comma_is_one_recipient():
    settings = Email(host="127.0.0.1", sender="a@example.org", to="Program, Admin <b@example.org>")
    assert getaddresses(settings.to) == [("Program, Admin", "b@example.org")]


def test_a_failed_backfill_is_mailed(serve, project):
    mailbox = serve()
    project.backfill()
    (project.folder / "a/1.csv").unlink()
    assert project.run("backfill", "--send").refused("nothing matches")
    (mail,) = mailbox.mails
    assert mail["Subject"] == "Test program: The backfill failed."
    assert "nothing matches a/*" in mail.get_content()


def test_send_without_an_email_section_is_refused_before_any_work(project):
    assert project.program(source()).run("backfill", "--send").refused("[email]")
    assert not project.store.exists()


def test_a_change_waits_for_the_mail_and_so_does_removed_history(serve, project):
    mailbox = serve(when="change")
    for day in (11, 12):
        project.write(f"a/{day}.csv", steady_day(f"2021-08-{day}", 5))
    project.backfill("--send")
    (project.folder / "a/11.csv").write_text(steady_day("2021-08-13", 5))
    project.backfill()
    project.write("a/14.csv", steady_day("2021-08-14", 5))
    project.backfill("--send")
    body = mailbox.mails[1].get_body("plain").get_content()
    assert mailbox.mails[1]["Subject"].endswith("1 earlier day changed.")
    assert "Aug 11, 2021, OEM A: removed, 16.8 to 0.0 kWh (-16.80), by a/11.csv" in body
    assert "(history_removed)" in body
    project.backfill("--send")
    assert len(mailbox.mails) == 2

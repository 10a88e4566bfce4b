"""OpenSSH, GnuPG, PostgreSQL and a stand-in for ecobee, each on loopback and in a folder of its own."""

import getpass
import gzip
import json
import os
import shutil
import socket
import subprocess
import tempfile
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from quarterhour.demo.broker import free_port
from tests.helpers import eventually

SSHD = shutil.which("sshd", path="/usr/sbin:/usr/local/sbin")
POSTGRES = max(Path("/usr/lib/postgresql").glob("*/bin"), default=None)
# ecobee's status codes.
NOT_AUTHORISED = 2
TOO_MANY_THERMOSTATS = 6
TOKEN_EXPIRED = 14


def run_quietly(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, **options).stdout


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def sftp_server(folder):
    """Run OpenSSH, and yield its URL without a path. The client's key `id` and `known_hosts` are put in the folder."""
    port = free_port()
    for name in ("host", "id"):
        run_quietly("ssh-keygen", "-t", "ed25519", "-N", "", "-f", folder / name)
    (folder / "known_hosts").write_text(f"[127.0.0.1]:{port} {(folder / 'host.pub').read_text()}")
    (folder / "sshd_config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host\nAuthorizedKeysFile {folder}/id.pub\nPidFile none\n"
        "StrictModes no\nPasswordAuthentication no\nKbdInteractiveAuthentication no\nSubsystem sftp internal-sftp\n"
    )
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)
    with subprocess.Popen([SSHD, "-D", "-e", "-f", folder / "sshd_config"], stderr=subprocess.DEVNULL) as process:
        try:
            eventually(lambda: is_listening(port))
            yield f"sftp://{getpass.getuser()}@127.0.0.1:{port}"
        finally:
            process.terminate()


@contextmanager
def pgp_key(private_key_file, passphrase):
    """Write a new private key to a file, and yield a function that signs a text and encrypts it to that key."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
        Path(home, "gpg-agent.conf").write_text(
            "s2k-count 65536\n"
        )  # by default, each use of a passphrase is made slow
        gpg = ("gpg", "--homedir", home, "--batch", "--pinentry-mode", "loopback", "--passphrase", passphrase)
        try:
            run_quietly(*gpg, "--quick-generate-key", "utility@example.org", "future-default")
            private_key_file.write_bytes(run_quietly(*gpg, "--armor", "--export-secret-keys"))
            yield lambda text: run_quietly(
                *gpg, "--sign", "--encrypt", "-r", "utility@example.org", input=text.encode()
            )
        finally:
            run_quietly("gpgconf", "--homedir", home, "--kill", "gpg-agent")


@contextmanager
def postgres_server(port):
    """Run an empty PostgreSQL server, which accepts the user "loader" with any password."""
    user = "postgres" if os.geteuid() == 0 else None  # it will not run as root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)
        control, options = (POSTGRES / "pg_ctl", "-D", folder), {"user": user, "cwd": folder}
        run_quietly(
            POSTGRES / "initdb", "-D", folder, "-A", "trust", "-U", "loader", "-E", "UTF8", "--no-sync", **options
        )
        run_quietly(*control, "-l", f"{folder}/log", "-o", f"-h 127.0.0.1 -p {port} -k {folder}", "start", **options)
        try:
            yield
        finally:
            run_quietly(*control, "-m", "immediate", "stop", **options)


class _EcobeeHandler(BaseHTTPRequestHandler):
    """A stand-in for ecobee's API, written from the vendor's description.

    The tokens end in the number of renewals so far, so each renewal voids the earlier tokens. The thermostat "foreign"
    belongs to someone else.
    """

    def do_POST(self):
        query = dict(parse_qsl(urlsplit(self.path).query))
        if query["refresh_token"] != f"refresh-secret-{self.server.renewals}":
            return self.reply(400, {"error": "invalid_grant"})
        self.server.renewals += 1
        self.server.has_token_expired = False
        tokens = {f"{kind}_token": f"{kind}-secret-{self.server.renewals}" for kind in ("access", "refresh")}
        return self.reply(200, tokens)

    def do_GET(self):
        body = json.loads(dict(parse_qsl(urlsplit(self.path).query))["body"])
        thermostats = body["selection"]["selectionMatch"].split(",")
        is_latest_token = self.headers["Authorization"] == f"Bearer access-secret-{self.server.renewals}"
        if self.server.has_token_expired or not is_latest_token:
            return self.reply(500, {"status": {"code": TOKEN_EXPIRED}})
        if len(thermostats) > 25:
            return self.reply(500, {"status": {"code": TOO_MANY_THERMOSTATS}})
        if "foreign" in thermostats:
            return self.reply(500, {"status": {"code": NOT_AUTHORISED}})
        self.server.requested_days.append((body["startDate"], body["endDate"]))
        rows = [f"{body['startDate']},12:00:00,150,"]
        reports = [{"thermostatIdentifier": thermostat, "rowList": rows} for thermostat in thermostats]
        return self.reply(200, {"columns": "compCool1", "reportList": reports, "status": {"code": 0}})

    def reply(self, status, message):
        self.send_response(status)
        self.send_header("Content-Encoding", "gzip")
        self.end_headers()
        self.wfile.write(gzip.compress(json.dumps(message).encode()))

    def log_message(self, *_):
        pass


@contextmanager
def ecobee_server():
    """Yield the stand-in's server. Its `requested_days` has the first and last day of each report that it gave."""
    with HTTPServer(("127.0.0.1", 0), _EcobeeHandler) as server:
        server.renewals, server.has_token_expired, server.requested_days = 0, False, []
        threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.01}, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()

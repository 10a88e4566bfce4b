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


def quietly(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, **options).stdout


def answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def sftp_server(folder):
    """Leaves `id` and `known_hosts` in the folder, and yields the start of its URL."""
    port = free_port()
    for name in ("host", "id"):
        quietly("ssh-keygen", "-t", "ed25519", "-N", "", "-f", folder / name)
    (folder / "known_hosts").write_text(f"[127.0.0.1]:{port} {(folder / 'host.pub').read_text()}")
    (folder / "sshd_config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host\nAuthorizedKeysFile {folder}/id.pub\nPidFile none\n"
        "StrictModes no\nPasswordAuthentication no\nKbdInteractiveAuthentication no\nSubsystem sftp internal-sftp\n"
    )
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)
    with subprocess.Popen([SSHD, "-D", "-e", "-f", folder / "sshd_config"], stderr=subprocess.DEVNULL) as process:
        try:
            eventually(lambda: answers(port))
            yield f"sftp://{getpass.getuser()}@127.0.0.1:{port}"
        finally:
            process.terminate()


@contextmanager
def encrypting(private_key, passphrase):
    """Writes a new private key, and yields a function that encrypts to it and signs."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
        gpg = ("gpg", "--homedir", home, "--batch", "--pinentry-mode", "loopback", "--passphrase", passphrase)
        try:
            quietly(*gpg, "--quick-generate-key", "utility@example.org", "future-default")
            private_key.write_bytes(quietly(*gpg, "--armor", "--export-secret-keys"))
            yield lambda text: quietly(*gpg, "--sign", "--encrypt", "-r", "utility@example.org", input=text.encode())
        finally:
            quietly("gpgconf", "--homedir", home, "--kill", "gpg-agent")


@contextmanager
def postgres_server(port):
    user = "postgres" if os.geteuid() == 0 else None  # it will not run as root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)
        control, options = (POSTGRES / "pg_ctl", "-D", folder), {"user": user, "cwd": folder}
        quietly(POSTGRES / "initdb", "-D", folder, "-A", "trust", "-U", "loader", "-E", "UTF8", "--no-sync", **options)
        quietly(*control, "-l", f"{folder}/log", "-o", f"-h 127.0.0.1 -p {port} -k {folder}", "start", **options)
        try:
            yield
        finally:
            quietly(*control, "-m", "immediate", "stop", **options)


class _Ecobee(BaseHTTPRequestHandler):
    """Written from the vendor's description. Each refresh voids the tokens before it."""

    def do_POST(self):
        query = dict(parse_qsl(urlsplit(self.path).query))
        if query["refresh_token"] != f"refresh-secret-{self.server.grants}":
            return self.reply(400, {"error": "invalid_grant"})
        self.server.grants, self.server.has_expired = self.server.grants + 1, False
        return self.reply(
            200, {f"{kind}_token": f"{kind}-secret-{self.server.grants}" for kind in ("access", "refresh")}
        )

    def do_GET(self):
        body = json.loads(dict(parse_qsl(urlsplit(self.path).query))["body"])
        ids = body["selection"]["selectionMatch"].split(",")
        if self.server.has_expired or self.headers["Authorization"] != f"Bearer access-secret-{self.server.grants}":
            return self.reply(500, {"status": {"code": 14}})
        if len(ids) > 25 or "foreign" in ids:
            return self.reply(500, {"status": {"code": 6 if len(ids) > 25 else 2}})
        self.server.requests.append((body["startDate"], body["endDate"], ids))
        reports = [{"thermostatIdentifier": one, "rowList": [f"{body['startDate']},12:00:00,150,"]} for one in ids]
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
    with HTTPServer(("127.0.0.1", 0), _Ecobee) as server:
        server.grants, server.has_expired, server.requests = 0, False, []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()

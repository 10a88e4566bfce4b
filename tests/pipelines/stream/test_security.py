"""TLS, client certificates and passwords."""

import subprocess

import pytest
import trustme

from quarterhour.demo.broker import free_port
from quarterhour.schemas.errors import QuarterhourError
from tests.helpers import eventually
from tests.pipelines.stream.rig import fetch, live_source, needs_mosquitto, streaming
from tests.servers.broker import Broker

pytestmark = needs_mosquitto


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A broker that wants TLS, a client certificate and a password, with the folder that has the certificates."""
    folder, authority = tmp_path_factory.mktemp("secured"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca.pem")
    for name, issuer in (("server", authority), ("client", authority), ("stranger", trustme.CA())):
        issuer.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / f"{name}.pem")
    subprocess.run(["mosquitto_passwd", "-c", "-b", folder / "passwords", "meter", "right"], check=True)
    settings = (
        f"cafile {folder}/ca.pem\ncertfile {folder}/server.pem\nkeyfile {folder}/server.pem\n"
        f"require_certificate true\npassword_file {folder}/passwords"
    )
    with Broker(folder, settings) as broker:
        yield broker, folder


def secure_stream(
    project, secured, monkeypatch, password="right", ca_file="ca.pem", cert_file="client.pem", **settings
):
    broker, folder = secured
    monkeypatch.setenv("BROKER_PASSWORD", password)
    files = {"ca_file": str(folder / ca_file), "cert_file": cert_file and str(folder / cert_file)}
    settings = {"tls": True, "username": "meter", "password_env": "BROKER_PASSWORD"} | files | settings
    return streaming(project.program(live_source(), broker.section(**settings)))


def test_the_right_certificates_and_password_connect(project, secured, monkeypatch):
    port = free_port()
    with secure_stream(project, secured, monkeypatch, metrics_port=port):
        eventually(lambda: "quarterhour_connected 1.0" in fetch(port, "/metrics"))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"password": "wrong"}, "refused the username or password"),
        ({"password_env": "UNSET_PASSWORD"}, "UNSET_PASSWORD is not set"),
        ({"ca_file": "other-ca.pem"}, "is not trusted"),
        ({"host": "localhost"}, "is not trusted .Hostname mismatch"),
        ({"cert_file": "stranger.pem"}, "refused our certificate"),
        ({"cert_file": None}, "refused our certificate"),
        ({"cert_file": "absent.pem"}, "cannot be loaded"),
    ],
)
def test_a_mistake_ends_the_stream_with_its_cause(mistake, message, project, secured, monkeypatch):
    with pytest.raises(QuarterhourError, match=message), secure_stream(project, secured, monkeypatch, **mistake):
        pass

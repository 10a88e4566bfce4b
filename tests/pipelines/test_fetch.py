"""Fetching from SFTP, S3 and ecobee, and loading PostgreSQL. Every server runs on loopback."""

import json
import shutil
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from quarterhour.demo.broker import free_port
from quarterhour.pipelines.fetch import ecobee, folder
from quarterhour.pipelines.fetch.job import FetchJob
from quarterhour.pipelines.fetch.main import fetch_all
from quarterhour.schemas.program.file import load_program
from quarterhour.store.layout import Store
from tests.helpers import section, source, table
from tests.servers.remotes import POSTGRES, SSHD, ecobee_server, pgp_key, postgres_server, sftp_server

needs_sshd = pytest.mark.skipif(not SSHD, reason="OpenSSH's server is not installed")
SFTP_KEYS = {"key_file": "id", "known_hosts": "known_hosts"}
S3_KEYS = {"access_key_env": "SECRET", "secret_key_env": "SECRET"}


@pytest.fixture(autouse=True)
def _settings(monkeypatch):
    monkeypatch.setattr(folder, "STEADY_SECONDS", 0)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("SECRET", "hush-secret")


def one_row(day, minutes=15):
    """A file with one interval in August. At the 3 kW that these tests rate it, its kW is a fifth of the minutes."""
    return table("device_id,timestamp,cool_minutes", f"t1,2021-08-{day} 14:00,{minutes}")


def fetching_source(url, connector="runtime", **settings):
    return source("a", connector, connected_load_kw=3) + section("sources.fetch", url=url, attempts=1, **settings)


def fetch(project):
    """Fetch without a backfill. The result has what was logged, and the failure of source "a" or else ""."""
    program, lines = load_program(project.file), []
    failures = fetch_all(program, Store.open(program, create=True), SimpleNamespace(info=lines.append))
    return SimpleNamespace(log=" ".join(lines), failure=failures.get("a", ""))


def inbox(project):
    return {path.name: path.read_text() for path in project.folder.glob("a/*")}


def reported_failure(project):
    return " ".join(finding["message"] for finding in project.findings("fetch_failed"))


def assert_no_secret(project, output):
    """Every secret of these tests contains "-secret". None may be in the output, or anywhere in the store."""
    assert "-secret" not in output
    assert [path for path in project.store.rglob("*") if path.is_file() and b"-secret" in path.read_bytes()] == []


@needs_sshd
@pytest.mark.skipif(not shutil.which("gpg"), reason="GnuPG is not installed")
def test_sftp_brings_new_and_changed_files_whole_and_decrypted(project):
    with sftp_server(project.folder) as server, pgp_key(project.folder / "private.asc", "hush-secret") as encrypt:
        keys = SFTP_KEYS | {"pgp_key_file": "private.asc", "pgp_passphrase_env": "SECRET"}
        project.program(fetching_source(f"{server}{project.folder}/remote/*", max_megabytes=0.01, **keys))
        project.write("remote/1.csv.pgp", encrypt(one_row(10)))
        project.write("remote/2.csv.pgp", encrypt(one_row(11))[:-9])
        project.write("remote/3.csv.part", one_row(12))
        project.write("remote/4.csv.pgp", encrypt("0" * 20_000))
        outcome = project.backfill()
        assert outcome.status == 3
        assert inbox(project) == {"1.csv": one_row(10)}
        assert "'2.csv.pgp': it cannot be decrypted" in reported_failure(project)
        assert "'4.csv.pgp'" in reported_failure(project)
        assert_no_secret(project, outcome.err)

        (project.folder / "remote/4.csv.pgp").unlink()
        project.write("remote/2.csv.pgp", encrypt(one_row(11, 5)))
        assert "Fetched 1 file" in project.backfill().err
        assert list(project.intervals().kw) == [3, 1]
        assert reported_failure(project) == ""
        assert len(list((project.folder / "remote").iterdir())) == 3


@needs_sshd
def test_an_unknown_changed_or_unreachable_host_is_refused_and_the_other_sources_go_on(project):
    project.write("remote/1.csv", one_row(10))
    project.write("b/1.csv", one_row(11))
    with sftp_server(project.folder) as server:
        project.program(fetching_source(f"{server}{project.folder}/remote/*", **SFTP_KEYS), source("b"))
        host = (project.folder / "known_hosts").read_text().split()[0]
        project.write("known_hosts", "")
        assert "host key is not known" in fetch(project).failure
        assert inbox(project) == {}

        another_key = (project.folder / "id.pub").read_text()
        project.write("known_hosts", f"{host} {another_key}")
        assert project.backfill().status == 3
        assert "host key has changed" in reported_failure(project)
        assert list(project.intervals().source) == ["b"]
    assert project.backfill().status == 3
    assert "cannot be reached" in reported_failure(project)
    project.backfill("--offline")
    assert reported_failure(project) == ""


def test_s3_brings_the_matching_files_that_are_new_or_changed(project):
    moto, boto3 = pytest.importorskip("moto.server"), pytest.importorskip("boto3")
    server = moto.ThreadedMotoServer("127.0.0.1", port := free_port(), verbose=False)
    server.start()
    try:
        endpoint = f"http://127.0.0.1:{port}"
        client = boto3.client(
            "s3", "us-east-1", endpoint_url=endpoint, aws_access_key_id="a", aws_secret_access_key="b"
        )
        client.create_bucket(Bucket="oem")
        project.program(fetching_source("s3://oem/out/*.csv", endpoint=endpoint, **S3_KEYS))
        client.put_object(Bucket="oem", Key="out/other.txt", Body="x")
        for minutes in (15, 5):
            client.put_object(Bucket="oem", Key="out/1.csv", Body=one_row(10, minutes))
            assert "Fetched 1 file" in fetch(project).log
            assert inbox(project) == {"1.csv": one_row(10, minutes)}
        assert "Fetched 0 files" in fetch(project).log
    finally:
        server.stop()


class FakeFolder:
    """A remote folder of one-byte files. The file growing.csv has grown by the end of its download."""

    def __init__(self, *names):
        self.names = names

    def list_files(self):
        return dict.fromkeys(self.names, folder.Stamp(size=1, modified=0))

    def stamp(self, name):
        return folder.Stamp(size=2 if name == "growing.csv" else 1, modified=0)

    def read_chunks(self, *_):
        return [b"x"]


def fetch_from(remote, project, *sections):
    program = load_program(project.program(*sections, fetching_source("s3://b/*", **S3_KEYS)).file)
    job = FetchJob(program, program.sources[0], Store(project.store))
    folder.fetch_folder(job, remote)
    return job


def test_a_growing_file_waits_and_no_name_leads_out_of_the_inbox(project):
    job = fetch_from(FakeFolder("x/../../out.csv", "growing.csv", "fine.csv"), project)
    assert [path.name for path in project.folder.rglob("*.csv")] == ["fine.csv"]
    assert job.problems == ["'x/../../out.csv': its name cannot be used in the inbox. Ask for a plain name."]


@pytest.mark.parametrize(("archive", "expected"), [("", {"1.csv": "x"}), ('archive = "archive"\n', {})])
def test_a_purged_file_is_fetched_again_only_without_an_archive(project, archive, expected):
    fetch_from(FakeFolder("1.csv"), project, archive)
    (project.folder / "a/1.csv").unlink()
    fetch_from(FakeFolder("1.csv"), project, archive)
    assert inbox(project) == expected


def test_the_saved_record_of_fetched_files_keeps_its_form(project):
    """In any other form, the records of earlier releases would not match, and every file would be fetched again."""
    fetch_from(FakeFolder("1.csv"), project)
    (saved,) = project.store.glob("fetched/*.json")
    assert json.loads(saved.read_text())["fetched"] == {"1.csv": "Stamp(size=1, modified=0)"}


def test_ecobee_is_asked_within_its_limits_and_its_tokens_rotate(project, monkeypatch):
    today = datetime.now(UTC).date()

    def days_ago(days):
        return str(today - timedelta(days=days))

    thermostats = [f"4111{number:08}" for number in range(30)]
    rows = [f"{thermostat},OEM A" for thermostat in (*thermostats, "foreign")]
    enrollment = table("device_id,manufacturer", *rows, "other,OEM B")
    token_file = project.write("token", "refresh-secret-0\n")
    with ecobee_server() as server:
        keys = {"endpoint": f"http://127.0.0.1:{server.server_port}", "client_id_env": "SECRET", "token_file": "token"}
        feed = fetching_source("ecobee://", connector="ecobee", **keys) + f"from = {days_ago(40)}\n"
        outcome = project.program(feed, enrollment=enrollment).backfill()
        assert set(server.requested_days) == {(days_ago(40), days_ago(10)), (days_ago(9), days_ago(0))}
        assert set(project.intervals().device_id) == set(thermostats)
        assert "'foreign'" in reported_failure(project)
        assert_no_secret(project, outcome.err)

        project.write("enrollment.csv", enrollment.replace("foreign,OEM A\n", ""))
        server.has_token_expired, server.requested_days = True, []
        assert fetch(project).failure == ""
        assert "Fetched 0 files" in fetch(project).log  # it is too soon to ask again
        assert server.requested_days == [(days_ago(3), days_ago(0))] * 2  # for 25 thermostats, and for the other 5
        assert json.loads(token_file.read_text())["refresh_token"] == "refresh-secret-2"
        assert token_file.stat().st_mode & 0o777 == 0o600

        monkeypatch.setattr(ecobee, "LEAST_SECONDS_BETWEEN_FETCHES", 0)
        server.renewals = 9  # which voids both of the saved tokens
        refused = fetch(project)
        assert "Authorise the app again" in refused.failure
        assert_no_secret(project, refused.log + refused.failure)


@pytest.mark.skipif(not POSTGRES, reason="PostgreSQL is not installed")
def test_the_warehouse_catches_up_and_follows_restated_and_withdrawn_rows(project, monkeypatch):
    adbc, port = pytest.importorskip("adbc_driver_postgresql.dbapi"), free_port()
    monkeypatch.setenv("DATABASE", url := f"postgresql://loader:hush-secret@127.0.0.1:{port}/postgres")

    def loaded_days_and_kw():
        with adbc.connect(url, autocommit=True) as connection, connection.cursor() as cursor:
            cursor.execute(
                "SELECT extract(day FROM interval_start AT TIME ZONE 'UTC')::int, kw FROM intervals ORDER BY 1"
            )
            return cursor.fetchall()

    for day in (10, 11, 12):
        project.write(f"a/{day}.csv", one_row(day))
    outcome = project.program(source(connected_load_kw=3), section("postgres", url_env="DATABASE")).backfill()
    assert outcome.status == 3
    assert "PostgreSQL was not loaded" in outcome.err
    assert len(project.intervals()) == 3
    assert_no_secret(project, outcome.err)
    assert "The database is behind" in project.page
    with postgres_server(port):
        assert "Loaded 3 days" in project.backfill().err
        assert loaded_days_and_kw() == [(10, 3), (11, 3), (12, 3)]
        assert project.report["warehouse_failure"] is None
        project.write("a/10.csv", one_row(10, 5))
        project.write("a/12.csv", one_row(12, 16))  # more minutes than a quarter hour has, so the row is held
        assert "Loaded 2 days" in project.backfill().err
        assert loaded_days_and_kw() == [(10, 1), (11, 3)]


def test_a_misspelt_beam_option_is_refused(project):
    project.write("a/1.csv", one_row(10))
    assert project.program(source()).run("backfill", "--", "--direct_num_wrkers=2").refused("--direct_num_wrkers")

import json
import shutil
from datetime import UTC, datetime, timedelta

import pytest

from quarterhour.demo.broker import free_port
from quarterhour.pipelines.fetch import ecobee, folder
from quarterhour.pipelines.fetch.job import FetchJob
from quarterhour.schemas.program.file import load_program
from quarterhour.store.layout import Store
from tests.helpers import section, source, table
from tests.servers.remotes import POSTGRES, SSHD, ecobee_server, encrypting, postgres_server, sftp_server

needs_sshd = pytest.mark.skipif(not SSHD, reason="OpenSSH's server is not installed")


@pytest.fixture(autouse=True)
def _settings(monkeypatch):
    monkeypatch.setattr(folder, "STEADY_SECONDS", 0)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("SECRET", "hush-secret")


def day(number, minutes=15):
    return table("device_id,timestamp,cool_minutes", f"t1,2021-08-{number} 14:00,{minutes}")


def fetching(url, name="a", connector="runtime", **settings):
    return source(name, connector, connected_load_kw=3) + section("sources.fetch", url=url, attempts=1, **settings)


def failure(project):
    return " ".join(finding["message"] for finding in project.findings("fetch_failed"))


def has_no_secret(project, outcome):
    stored = b"".join(path.read_bytes() for path in project.store.rglob("*") if path.is_file())
    return b"-secret" not in stored + outcome.err.encode()


@needs_sshd
@pytest.mark.skipif(not shutil.which("gpg"), reason="GnuPG is not installed")
def test_sftp_brings_new_and_changed_files_whole_and_decrypted(project):
    with sftp_server(project.folder) as server, encrypting(project.folder / "private.asc", "hush-secret") as encrypt:
        keys = {
            "key_file": "id",
            "known_hosts": "known_hosts",
            "pgp_key_file": "private.asc",
            "pgp_passphrase_env": "SECRET",
        }
        project.program(fetching(f"{server}{project.folder}/remote/*", max_megabytes=0.01, **keys))
        project.write("remote/1.csv.pgp", encrypt(day(10)))
        project.write("remote/2.csv.pgp", encrypt(day(11))[:-9])
        project.write("remote/3.csv.part", day(12))
        project.write("remote/4.csv.pgp", encrypt("0" * 20_000))
        outcome = project.backfill()
        assert ([path.name for path in (project.folder / "a").iterdir()], outcome.status) == (["1.csv"], 3)
        assert "'2.csv.pgp': it cannot be decrypted" in failure(project)
        assert "'4.csv.pgp'" in failure(project)
        assert has_no_secret(project, outcome)

        (project.folder / "remote/4.csv.pgp").unlink()
        project.write("remote/2.csv.pgp", encrypt(day(11, 5)))
        assert "Fetched 1 file" in project.backfill().err
        assert (list(project.intervals().kw), failure(project)) == ([3, 1], "")
        assert len(list((project.folder / "remote").iterdir())) == 3


@needs_sshd
@pytest.mark.parametrize("cause", ["has changed", "is not known"])
def test_a_doubtful_host_is_refused_and_costs_only_its_source(cause, project):
    with sftp_server(project.folder) as server:
        host = (project.folder / "known_hosts").read_text().split()[0]
        project.write(
            "known_hosts", f"{host} {(project.folder / 'id.pub').read_text()}" if cause == "has changed" else ""
        )
        project.write("remote/1.csv", day(10))
        project.write("b/1.csv", day(11))
        project.program(
            fetching(f"{server}{project.folder}/remote/*", key_file="id", known_hosts="known_hosts"), source("b")
        )
        assert (project.backfill().status, list(project.intervals().source)) == (3, ["b"])
    assert f"host key {cause}" in failure(project)
    assert project.backfill().status == 3
    assert "cannot be reached" in failure(project)
    project.backfill("--offline")
    assert not failure(project)


def test_s3(project):
    moto, boto3 = pytest.importorskip("moto.server"), pytest.importorskip("boto3")
    server = moto.ThreadedMotoServer("127.0.0.1", port := free_port(), verbose=False)
    server.start()
    try:
        endpoint = f"http://127.0.0.1:{port}"
        client = boto3.client(
            "s3", "us-east-1", endpoint_url=endpoint, aws_access_key_id="a", aws_secret_access_key="b"
        )
        client.create_bucket(Bucket="oem")
        project.program(
            fetching("s3://oem/out/*.csv", endpoint=endpoint, access_key_env="SECRET", secret_key_env="SECRET")
        )
        client.put_object(Bucket="oem", Key="out/other.txt", Body="x")
        for minutes in (15, 5):
            client.put_object(Bucket="oem", Key="out/1.csv", Body=day(10, minutes))
            assert "Fetched 1 file" in project.backfill().err
            assert list(project.intervals().kw) == [minutes / 5]
        assert "Fetched 0 files" in project.backfill().err
    finally:
        server.stop()


def test_a_growing_file_waits_and_no_name_leads_out_of_the_inbox(project):
    class Remote:
        def listing(self):
            return dict.fromkeys(["x/../../out.csv", "growing.csv", "fine.csv"], folder.Stamp(1, 0))

        def stamp(self, name):
            return folder.Stamp(1 + (name == "growing.csv"), 0)

        def chunks(self, *_):
            return [b"x"]

    program = load_program(project.program(fetching("s3://b/*", access_key_env="SECRET", secret_key_env="SECRET")).file)
    folder.fetch_folder(job := FetchJob(program, program.sources[0], Store(project.store)), Remote())
    assert ([path.name for path in project.folder.rglob("*.csv")], len(job.problems)) == (["fine.csv"], 1)


def test_ecobee_within_its_limits_with_tokens_that_rotate(project, monkeypatch):
    today, ids = datetime.now(UTC).date(), [f"4111{n:08}" for n in range(30)]
    enrollment = table("device_id,manufacturer", *(f"{one},OEM A" for one in (*ids, "foreign")), "other,OEM B")
    token = project.write("token", "refresh-secret-0\n")
    with ecobee_server() as server:
        keys = {"endpoint": f"http://127.0.0.1:{server.server_port}", "client_id_env": "SECRET", "token_file": "token"}
        feed = fetching("ecobee://", connector="ecobee", **keys) + f"from = {today - timedelta(days=40)}\n"
        outcome = project.program(feed, enrollment=enrollment).backfill()
        assert {(first, last) for first, last, _ in server.requests} == {
            (str(today - timedelta(days=a)), str(today - timedelta(days=b))) for a, b in ((40, 10), (9, 0))
        }
        assert (set(project.intervals().device_id), "'foreign'" in failure(project)) == (set(ids), True)
        assert has_no_secret(project, outcome)

        project.write("enrollment.csv", enrollment.replace("foreign,OEM A\n", ""))
        server.has_expired, server.requests = True, []
        for _ in range(2):  # the second is too soon
            project.backfill()
        assert [first for first, *_ in server.requests] == [str(today - timedelta(days=3))] * 2
        assert (json.loads(token.read_text())["refresh_token"], token.stat().st_mode & 0o777) == (
            "refresh-secret-2",
            0o600,
        )

        monkeypatch.setattr(ecobee, "POLL_SECONDS", 0)
        server.grants = 9
        assert has_no_secret(project, project.backfill())
        assert "Authorise the app again" in failure(project)


@pytest.mark.skipif(not POSTGRES, reason="PostgreSQL is not installed")
def test_the_warehouse_catches_up_and_follows_restated_and_withdrawn_rows(project, monkeypatch):
    adbc, port = pytest.importorskip("adbc_driver_postgresql.dbapi"), free_port()
    monkeypatch.setenv("DATABASE", url := f"postgresql://loader:hush-secret@127.0.0.1:{port}/postgres")

    def loaded():
        with adbc.connect(url, autocommit=True) as connection, connection.cursor() as cursor:
            cursor.execute(
                "SELECT extract(day FROM interval_start AT TIME ZONE 'UTC')::int, kw FROM intervals ORDER BY 1"
            )
            return cursor.fetchall()

    for number in (10, 11, 12):
        project.write(f"a/{number}.csv", day(number))
    outcome = project.program(source(connected_load_kw=3), section("postgres", url_env="DATABASE")).backfill()
    assert (outcome.status, "PostgreSQL was not loaded" in outcome.err, len(project.intervals())) == (3, True, 3)
    assert has_no_secret(project, outcome)
    assert "The database is behind" in project.page
    with postgres_server(port):
        assert ("Loaded 3 days" in project.backfill().err, loaded()) == (True, [(10, 3), (11, 3), (12, 3)])
        assert project.report["warehouse_failure"] is None
        project.write("a/10.csv", day(10, 5))
        project.write("a/12.csv", day(12, 16))
        assert ("Loaded 2 days" in project.backfill().err, loaded()) == (True, [(10, 1), (11, 3)])


def test_a_misspelt_beam_option_is_refused(project):
    project.write("a/1.csv", day(10))
    assert project.program(source()).run("backfill", "--", "--direct_num_wrkers=2").refused("--direct_num_wrkers")

"""Runtime reports from ecobee's API, one request at a time. Its URLs hold secrets, so no error quotes one."""

from __future__ import annotations

import gzip
import json
import time
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any
from urllib.parse import urlencode, urlsplit

from quarterhour.connectors.reference.tables import read_reference
from quarterhour.conversion.feed import Feed
from quarterhour.pipelines.fetch.job import CHUNK_BYTES, FetchJob
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.servers import read_secret
from quarterhour.schemas.vocabulary import manufacturer_key
from quarterhour.store.disk import lock_file, replacing

API = "https://api.ecobee.com"
MOST_THERMOSTATS, MOST_DAYS, POLL_SECONDS = 25, 31, 15 * 60
COLUMNS = "compCool1,compHeat1,auxHeat1,hvacMode,zoneAveTemp,outdoorTemp,zoneCoolTemp,zoneHeatTemp"
_EXPIRED, _OF_A_THERMOSTAT, _OF_THE_GRANT = 14, (2, 9), (1, 16)
_REAUTHORISE = "Authorise the app again, and put the new refresh token in 'token_file'."


def fetch_ecobee(job: FetchJob) -> None:
    if 0 <= time.time() - job.memory.polled < POLL_SECONDS:
        return
    assert job.settings.token_file
    path = job.program.path(job.settings.token_file)
    if not path.is_file():
        raise QuarterhourError("'token_file' names no file", "Put the refresh token in it.")
    with lock_file(path.with_name(f".{path.name}.lock"), "fetch", "this token"):
        api = _Api(job)
        for (first, last), ids in _wanted(job).items():
            for some in (ids[n : n + MOST_THERMOSTATS] for n in range(0, len(ids), MOST_THERMOSTATS)):
                for offset in range(0, (last - first).days + 1, MOST_DAYS):
                    start = first + timedelta(days=offset)
                    some = _fetch(job, api, some, start, min(last, start + timedelta(days=MOST_DAYS - 1)))
    job.memory.polled = 0 if job.problems else time.time()
    job.remember()


def _wanted(job: FetchJob) -> dict[tuple[date, date], list[str]]:
    """The enrolled thermostats, by the UTC days to ask for. The last few come again, as blank rows fill late."""
    today, settings, prefix = datetime.now(UTC).date(), job.settings, job.source.id_prefix
    maker, spans = manufacturer_key(Feed.of(job.source).manufacturer or ""), dict[str, tuple[date, date]]()
    for row in read_reference(job.program, lambda _: None).enrollment.to_pylist():
        if manufacturer_key(row["manufacturer"] or "") == maker and row["device_type"] in (None, "thermostat"):
            device = row["device_id"].removeprefix(prefix)
            spans[device] = (
                settings.first_day or today - timedelta(days=MOST_DAYS - 1),
                min(today, row["unenrolled_on"] or today),
            )
    if not spans:
        raise QuarterhourError(
            "the enrollment has no thermostat of this manufacturer", "Enroll them by their identifiers."
        )
    wanted = defaultdict(list)
    for device, (first, last) in spans.items():
        done = date.fromisoformat(job.memory.fetched.get(device, "2000-01-01"))
        start = max(first, done - timedelta(days=settings.overlap_days))
        if start <= last and (done < last or (today - last).days <= settings.overlap_days):
            wanted[start, last].append(device)
    return wanted


def _fetch(job: FetchJob, api: _Api, ids: Sequence[str], first: date, last: date) -> list[str]:
    """Returns those that may be read. A refused request is halved, so that a thermostat costs only itself."""
    if not ids:
        return []
    job.check_time()
    selection = {"selectionType": "thermostats", "selectionMatch": ",".join(ids)}
    code, reply = api.report(
        {"startDate": str(first), "endDate": str(last), "columns": COLUMNS, "selection": selection}
    )
    if code in _OF_A_THERMOSTAT and len(ids) > 1:
        return [
            one for half in (ids[: len(ids) // 2], ids[len(ids) // 2 :]) for one in _fetch(job, api, half, first, last)
        ]
    if code in _OF_A_THERMOSTAT:
        job.problems.append(f"thermostat {ids[0]!r} is unknown to ecobee, or not ours to read")
        return []
    if code:
        raise ConnectionError(f"ecobee answered with status {code}")
    with job.delivering(f"runtime-{datetime.now(UTC):%Y%m%dT%H%M%S%f}.json") as target:
        target.write_bytes(reply)
    job.memory.fetched |= dict.fromkeys(ids, str(last))
    job.remember()
    return list(ids)


class _Api:
    def __init__(self, job: FetchJob) -> None:
        assert job.settings.token_file
        self._errand, self._file = job, job.program.path(job.settings.token_file)
        text = self._file.read_text(encoding="utf-8-sig").strip()
        self._tokens = _parsed(text.encode()) or {"refresh_token": text}

    def report(self, body: dict[str, object]) -> tuple[int, bytes]:
        """Token errors come as HTTP 500, so the body decides."""
        for may_refresh in (True, False):
            if "access_token" not in self._tokens:
                self._refresh()
            bearer = {"Authorization": f"Bearer {self._tokens['access_token']}"}
            reply = self._request("GET", "/1/runtimeReport", {"format": "json", "body": json.dumps(body)}, bearer)
            status = _parsed(reply).get("status")
            if not isinstance(status, dict) or not isinstance(code := status.get("code"), int):
                raise ConnectionError("ecobee's answer is no report")
            if code != _EXPIRED and code not in _OF_THE_GRANT:
                return code, reply
            if may_refresh:
                del self._tokens["access_token"]
        raise QuarterhourError("ecobee refused the token", _REAUTHORISE)

    def _refresh(self) -> None:
        """The old refresh token may be void from now on, so the new one is on the disk before anything else happens."""
        grant = {"grant_type": "refresh_token", "refresh_token": self._tokens.get("refresh_token", "")}
        with replacing(self._file) as temporary:
            temporary.touch(0o600)
            reply = _parsed(
                self._request(
                    "POST", "/token", grant | {"client_id": read_secret(self._errand.settings.client_id_env)}, {}
                )
            )
            if "error" in reply:
                raise QuarterhourError("ecobee refused the refresh token or the client id", _REAUTHORISE)
            if "access_token" not in reply:
                raise ConnectionError("ecobee's answer has no token")
            self._tokens = {name: reply.get(name) or self._tokens[name] for name in ("access_token", "refresh_token")}
            temporary.write_text(json.dumps(self._tokens))

    def _request(self, method: str, path: str, query: dict[str, Any], headers: dict[str, str]) -> bytes:
        url, timeout = urlsplit(self._errand.settings.endpoint or API), self._errand.settings.timeout_seconds
        connection = (HTTPSConnection if url.scheme == "https" else HTTPConnection)(url.netloc, timeout=timeout)
        try:
            connection.request(
                method,
                f"{url.path.rstrip('/')}{path}?{urlencode(query)}",
                headers=headers | {"Accept-Encoding": "gzip"},
            )
            response = connection.getresponse()
            body = gzip.GzipFile(fileobj=response) if response.getheader("Content-Encoding") == "gzip" else response
            return b"".join(self._errand.bounded(iter(lambda: body.read(CHUNK_BYTES), b"")))
        except (HTTPException, EOFError, ValueError) as error:
            raise ConnectionError(f"the exchange with ecobee broke off ({type(error).__name__})") from None
        finally:
            connection.close()


def _parsed(text: bytes) -> dict[str, Any]:
    try:
        found = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return found if isinstance(found, dict) else {}

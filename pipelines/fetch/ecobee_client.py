"""HTTP requests to ecobee's API, and the renewal of its tokens. The URLs contain secrets, so no error quotes a URL."""

from __future__ import annotations

import gzip
import json
from collections.abc import Mapping, Sequence
from datetime import date
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from urllib.parse import urlencode, urlsplit

from quarterhour.pipelines.fetch.job import CHUNK_BYTES, FetchJob
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.servers import read_secret
from quarterhour.store.disk import OWNER_ONLY_FILE, atomic_write

DEFAULT_ENDPOINT = "https://api.ecobee.com"
REPORT_COLUMNS = "compCool1,compHeat1,auxHeat1,hvacMode,zoneAveTemp,outdoorTemp,zoneCoolTemp,zoneHeatTemp"

# ecobee's status codes, which come in the body of a reply.
SUCCESS = 0
THERMOSTAT_ERRORS = (2, 9)  # not authorised for a thermostat; invalid selection of thermostats
_TOKEN_ERRORS = (1, 14, 16)  # authentication failed; the token has expired; the authorisation was revoked

_REAUTHORISE = "Authorise the app again, and put the new refresh token in 'token_file'."


class EcobeeClient:
    """A client with the tokens in `token_file`, which the caller has locked.

    At first that file has only a refresh token, as plain text. Each renewal rewrites it as JSON, with both tokens.
    """

    def __init__(self, job: FetchJob, token_file: Path) -> None:
        self._job = job
        self._token_file = token_file
        text = token_file.read_text(encoding="utf-8-sig").strip()
        self._tokens = _parse_json_object(text.encode()) or {"refresh_token": text}

    def request_runtime_report(self, thermostats: Sequence[str], first_day: date, last_day: date) -> tuple[int, bytes]:
        """Request the runtime of some thermostats on a range of UTC days. Returns ecobee's status code and its reply.

        If ecobee refuses the access token, the tokens are renewed and the request is sent once more.
        """
        body = {
            "startDate": str(first_day),
            "endDate": str(last_day),
            "columns": REPORT_COLUMNS,
            "selection": {"selectionType": "thermostats", "selectionMatch": ",".join(thermostats)},
        }
        query = {"format": "json", "body": json.dumps(body)}
        for is_retry in (False, True):
            if is_retry:
                del self._tokens["access_token"]
            if "access_token" not in self._tokens:
                self._renew_tokens()
            headers = {"Authorization": f"Bearer {self._tokens['access_token']}"}
            reply = self._send("GET", "/1/runtimeReport", query, headers)
            status_code = _status_code_in(reply)
            if status_code not in _TOKEN_ERRORS:
                return status_code, reply
        raise QuarterhourError("ecobee refused the token", _REAUTHORISE)

    def _renew_tokens(self) -> None:
        """Exchange the refresh token for new tokens, and save them before they are used.

        The exchange may void the old refresh token. So the temporary file is created before the request is sent, and
        a folder that cannot be written to costs no token.
        """
        with atomic_write(self._token_file) as temporary:
            temporary.touch(OWNER_ONLY_FILE)
            query = {
                "grant_type": "refresh_token",
                "refresh_token": self._tokens.get("refresh_token", ""),
                "client_id": read_secret(self._job.settings.client_id_env),
            }
            reply = _parse_json_object(self._send("POST", "/token", query, headers={}))
            if "error" in reply:
                raise QuarterhourError("ecobee refused the refresh token or the client id", _REAUTHORISE)
            if "access_token" not in reply:
                raise ConnectionError("ecobee's answer has no token")
            self._tokens = {name: reply.get(name) or self._tokens[name] for name in ("access_token", "refresh_token")}
            temporary.write_text(json.dumps(self._tokens))

    def _send(self, method: str, path: str, query: Mapping[str, object], headers: dict[str, str]) -> bytes:
        """Send one request, and return the reply's body whatever its HTTP status, within the job's limits."""
        endpoint = urlsplit(self._job.settings.endpoint or DEFAULT_ENDPOINT)
        connection_class = HTTPSConnection if endpoint.scheme == "https" else HTTPConnection
        connection = connection_class(endpoint.netloc, timeout=self._job.settings.timeout_seconds)
        try:
            target = f"{endpoint.path.rstrip('/')}{path}?{urlencode(query)}"
            connection.request(method, target, headers=headers | {"Accept-Encoding": "gzip"})
            response = connection.getresponse()
            body = gzip.GzipFile(fileobj=response) if response.getheader("Content-Encoding") == "gzip" else response
            return b"".join(self._job.enforce_limits(iter(lambda: body.read(CHUNK_BYTES), b"")))
        except (HTTPException, EOFError, ValueError) as error:
            raise ConnectionError(f"the exchange with ecobee broke off ({type(error).__name__})") from None
        finally:
            connection.close()


def _status_code_in(reply: bytes) -> int:
    """ecobee's own status code. The HTTP status cannot be used, because even an expired token gets HTTP 500."""
    status = _parse_json_object(reply).get("status")
    code = status.get("code") if isinstance(status, dict) else None
    if not isinstance(code, int):
        raise ConnectionError("ecobee's answer is no report")
    return code


def _parse_json_object(text: bytes) -> dict[str, object]:
    """The JSON object in `text`, or an empty dict if `text` is anything else."""
    try:
        parsed = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return parsed if isinstance(parsed, dict) else {}

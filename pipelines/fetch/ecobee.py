"""Fetch the runtime reports of the enrolled ecobee thermostats. Each reply becomes one file in the inbox."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

from quarterhour.connectors.reference.tables import read_reference
from quarterhour.conversion.feed import Feed
from quarterhour.pipelines.fetch.ecobee_client import SUCCESS, THERMOSTAT_ERRORS, EcobeeClient
from quarterhour.pipelines.fetch.job import FetchJob
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.vocabulary import manufacturer_key
from quarterhour.store.disk import lock_file

# These are ecobee's limits for runtime reports.
MOST_THERMOSTATS_PER_REQUEST = 25
MOST_DAYS_PER_REQUEST = 31
LEAST_SECONDS_BETWEEN_FETCHES = 15 * 60

_NEVER_FETCHED = "2000-01-01"  # stands in for the last day fetched of a new thermostat


class _DayRange(NamedTuple):
    """Some UTC days. Both ends are included."""

    first: date
    last: date


def fetch_ecobee(job: FetchJob) -> None:
    """Request the days that are due, one request at a time. Does nothing if a fetch succeeded only minutes ago."""
    seconds_since_last_fetch = time.time() - job.state.polled
    if 0 <= seconds_since_last_fetch < LEAST_SECONDS_BETWEEN_FETCHES:
        return
    assert job.settings.token_file
    token_file = job.program.path(job.settings.token_file)
    if not token_file.is_file():
        raise QuarterhourError("'token_file' names no file", "Put the refresh token in it.")
    with lock_file(token_file.with_name(f".{token_file.name}.lock"), "fetch", "this token"):
        client = EcobeeClient(job, token_file)
        for days, thermostats in _thermostats_by_due_days(job).items():
            for offset in range(0, len(thermostats), MOST_THERMOSTATS_PER_REQUEST):
                group = thermostats[offset : offset + MOST_THERMOSTATS_PER_REQUEST]
                for request_days in _split_into_requests(days):
                    group = _fetch_report(job, client, group, request_days)
    job.state.polled = 0 if job.problems else time.time()
    job.save_state()


def _thermostats_by_due_days(job: FetchJob) -> dict[_DayRange, list[str]]:
    """The thermostats to ask about, grouped by the days to request for them.

    The last `overlap_days` are requested again, because ecobee fills in blank rows late. For example, with an overlap
    of 3 days, a thermostat that was fetched up to August 10 is asked for August 7 to today.
    """
    today, overlap_days = datetime.now(UTC).date(), job.settings.overlap_days
    first_day = job.settings.first_day or today - timedelta(days=MOST_DAYS_PER_REQUEST - 1)
    thermostats_by_days = defaultdict(list)
    for thermostat, last_day in _last_enrolled_days(job, today).items():
        last_fetched = date.fromisoformat(job.state.fetched.get(thermostat, _NEVER_FETCHED))
        start = max(first_day, last_fetched - timedelta(days=overlap_days))
        has_unfetched_days = last_fetched < last_day
        may_still_fill_in = (today - last_day).days <= overlap_days
        if start <= last_day and (has_unfetched_days or may_still_fill_in):
            thermostats_by_days[_DayRange(start, last_day)].append(thermostat)
    return thermostats_by_days


def _last_enrolled_days(job: FetchJob, today: date) -> dict[str, date]:
    """By ecobee's id, for each enrolled thermostat of the source's manufacturer: the day it left, or else today."""
    manufacturer = manufacturer_key(Feed.of(job.source).manufacturer or "")
    reference = read_reference(job.program, lambda _: None)  # the backfill gives the enrollment's warnings later
    last_days = {}
    for row in reference.enrollment.to_pylist():
        is_thermostat = row["device_type"] in (None, "thermostat")
        if is_thermostat and manufacturer_key(row["manufacturer"] or "") == manufacturer:
            thermostat = row["device_id"].removeprefix(job.source.id_prefix)
            last_days[thermostat] = min(today, row["unenrolled_on"] or today)
    if not last_days:
        cause = "the enrollment has no thermostat of this manufacturer"
        raise QuarterhourError(cause, "Enroll them by their identifiers.")
    return last_days


def _split_into_requests(days: _DayRange) -> Iterator[_DayRange]:
    for offset in range(0, (days.last - days.first).days + 1, MOST_DAYS_PER_REQUEST):
        first = days.first + timedelta(days=offset)
        yield _DayRange(first, min(days.last, first + timedelta(days=MOST_DAYS_PER_REQUEST - 1)))


def _fetch_report(job: FetchJob, client: EcobeeClient, thermostats: Sequence[str], days: _DayRange) -> list[str]:
    """Fetch some thermostats' days into the inbox, and return the thermostats that ecobee allowed to be read.

    ecobee refuses a whole request for one bad thermostat. So a refused request is halved until that thermostat is
    found, and the other thermostats are still fetched.
    """
    if not thermostats:
        return []
    job.check_time()
    status_code, reply = client.request_runtime_report(thermostats, days.first, days.last)
    if status_code in THERMOSTAT_ERRORS:
        if len(thermostats) == 1:
            job.problems.append(f"thermostat {thermostats[0]!r} is unknown to ecobee, or not ours to read")
            return []
        middle = len(thermostats) // 2
        first_half, second_half = thermostats[:middle], thermostats[middle:]
        return _fetch_report(job, client, first_half, days) + _fetch_report(job, client, second_half, days)
    if status_code != SUCCESS:
        raise ConnectionError(f"ecobee answered with status {status_code}")
    with job.writing_to_inbox(f"runtime-{datetime.now(UTC):%Y%m%dT%H%M%S%f}.json") as target:
        target.write_bytes(reply)
    job.state.fetched |= dict.fromkeys(thermostats, str(days.last))
    job.save_state()
    return list(thermostats)

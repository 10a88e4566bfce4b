"""Fetch the files of every source that has a `[sources.fetch]` section. A source that fails does not stop the rest."""

from __future__ import annotations

import os
import time
from collections.abc import Sequence

from quarterhour.pipelines.fetch.folder import fetch_folder
from quarterhour.pipelines.fetch.job import FetchJob
from quarterhour.pipelines.fetch.sftp import open_sftp_folder
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.program.servers import Fetch
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.user_log import UserLog
from quarterhour.schemas.vocabulary import count_in_words
from quarterhour.store.layout import Store

MOST_PROBLEMS_QUOTED = 3  # for one source. The rest are only counted
LONGEST_RETRY_WAIT_SECONDS = 30


def fetch_all(program: Program, store: Store, log: UserLog) -> dict[str, str]:
    """Fetch every source's files into its inbox. The caller holds the store's `backfill` lock.

    Returns a message for each source that had a problem, by the source's name. No message contains a secret.
    """
    failures = {}
    for source in program.sources:
        if not source.fetch:
            continue
        try:
            problems = _fetch_with_retries(program, source, store, log)
        except QuarterhourError as error:
            problems = [str(error)]
        except Exception as error:  # only the type is named, because a library's message could quote a secret
            problems = [f"the fetch failed unexpectedly ({type(error).__name__})"]
        if problems:
            failures[source.name] = _mask_secrets(_join_problems(problems), source.fetch)
    return failures


def _fetch_with_retries(program: Program, source: Source, store: Store, log: UserLog) -> list[str]:
    """Fetch one source, and return the problems of the last attempt. Only a failed connection is tried again."""
    job = FetchJob(program, source, store)
    for attempt in range(job.settings.attempts):
        time.sleep(min(2**attempt - 1, LONGEST_RETRY_WAIT_SECONDS))  # 0, 1, 3, 7 seconds, and so on
        job.problems.clear()
        try:
            job.check_time()
            _fetch_once(job)
            break
        except FileNotFoundError:
            job.problems.append("the remote folder does not exist. Check 'url'")
            break
        except OSError as error:
            job.problems.append(f"the server cannot be reached ({error.strerror or str(error) or 'it timed out'})")
    log.info(f"Fetched {count_in_words(job.delivered_count, 'file')} for {source.name}.")
    return job.problems


def _fetch_once(job: FetchJob) -> None:
    if job.settings.url.startswith("sftp"):
        with open_sftp_folder(job) as remote:
            fetch_folder(job, remote)
    elif job.settings.url.startswith("s3"):
        from quarterhour.pipelines.fetch.s3 import S3Folder

        fetch_folder(job, S3Folder(job))
    else:
        from quarterhour.pipelines.fetch.ecobee import fetch_ecobee

        fetch_ecobee(job)


def _join_problems(problems: Sequence[str]) -> str:
    parts = [problem.removesuffix(".") for problem in problems[:MOST_PROBLEMS_QUOTED]]
    if len(problems) > MOST_PROBLEMS_QUOTED:
        parts.append(f"and {len(problems) - MOST_PROBLEMS_QUOTED:,} more")
    return "; ".join(parts)


def _mask_secrets(text: str, settings: Fetch) -> str:
    """Replace the value of each environment variable that a key ending in `_env` names with asterisks."""
    variables = [value for key, value in settings if key.endswith("_env") and value]
    for variable in variables:
        if secret := os.environ.get(variable):
            text = text.replace(secret, "***")
    return text

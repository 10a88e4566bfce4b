"""Fetch for every source. One that fails costs only itself."""

from __future__ import annotations

import os
import time

from quarterhour.pipelines.fetch.folder import fetch_folder
from quarterhour.pipelines.fetch.job import FetchJob
from quarterhour.pipelines.fetch.sftp import sftp_folder
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.user_log import UserLog
from quarterhour.schemas.vocabulary import count_in_words
from quarterhour.store.layout import Store

MOST_TOLD = 3


def fetch_all(program: Program, store: Store, log: UserLog) -> dict[str, str]:
    """What went wrong, by source."""
    failures = {}
    for source in (source for source in program.sources if source.fetch):
        try:
            problems = _fetch(program, source, store, log)
        except QuarterhourError as error:
            problems = [str(error)]
        except Exception as error:  # a library's own message could quote anything
            problems = [f"the fetch failed unexpectedly ({type(error).__name__})"]
        if problems:
            told = [problem.removesuffix(".") for problem in problems[:MOST_TOLD]]
            more = [f"and {len(problems) - MOST_TOLD:,} more"] * (len(problems) > MOST_TOLD)
            failures[source.name] = _without_secrets("; ".join(told + more), source)
    return failures


def _fetch(program: Program, source: Source, store: Store, log: UserLog) -> list[str]:
    """Only a failure of the connection is tried again."""
    job = FetchJob(program, source, store)
    for attempt in range(job.settings.attempts):
        time.sleep(min(2**attempt - 1, 30))
        job.problems.clear()
        try:
            job.check_time()
            _attempt(job)
            break
        except FileNotFoundError:
            job.problems.append("the remote folder does not exist. Check 'url'")
            break
        except OSError as error:
            job.problems.append(f"the server cannot be reached ({error.strerror or str(error) or 'it timed out'})")
    log.info(f"Fetched {count_in_words(job.delivered, 'file')} for {source.name}.")
    return job.problems


def _attempt(job: FetchJob) -> None:
    if job.settings.url.startswith("sftp"):
        with sftp_folder(job) as remote:
            fetch_folder(job, remote)
    elif job.settings.url.startswith("s3"):
        from quarterhour.pipelines.fetch.s3 import S3Folder

        fetch_folder(job, S3Folder(job))
    else:
        from quarterhour.pipelines.fetch.ecobee import fetch_ecobee

        fetch_ecobee(job)


def _without_secrets(text: str, source: Source) -> str:
    variables = [value for key, value in source.fetch or () if key.endswith("_env") and value]
    for value in filter(None, map(os.environ.get, variables)):
        text = text.replace(value, "***")
    return text

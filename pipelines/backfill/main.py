"""Where a backfill starts: fetch, take the locks, list the inputs, and run the steps only if something has changed.

Imports are inside the functions, so that a run with nothing to do loads neither Beam, Great Expectations nor pandas.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

from quarterhour.pipelines.backfill.inventory import Inventory
from quarterhour.pipelines.backfill.run import Options, Run, Summary
from quarterhour.schemas.clock import now_in_milliseconds
from quarterhour.schemas.errors import QuarterhourError, StoreBusy
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.user_log import UserLog
from quarterhour.schemas.vocabulary import count_in_words
from quarterhour.store.archive.ledger import Ledger
from quarterhour.store.journal import Journal
from quarterhour.store.layout import Store
from quarterhour.store.state.manifest import Manifest
from quarterhour.store.upgrade import upgrade


def run_backfill(program: Program, options: Options, log: UserLog) -> Summary:
    """Bring a program's store, report and warehouse up to date with its inputs."""
    if not program.path(program.store).exists():
        _validate_sources(program)  # first, so that a mistake in the program file leaves no empty store behind
    store = Store.open(program, create=True)
    fetch_failures = {}
    if not options.offline and any(source.fetch for source in program.sources):
        from quarterhour.pipelines.fetch.main import fetch_all

        _validate_sources(program)
        with store.lock("backfill"):
            fetch_failures = fetch_all(program, store, log)
    summary = _update_store(program, store, options, log, fetch_failures)
    has_loaded = _update_warehouse(program, store, log)
    return summary if has_loaded else replace(summary, has_error=True)


def _update_store(
    program: Program, store: Store, options: Options, log: UserLog, fetch_failures: dict[str, str]
) -> Summary:
    with locked_for_backfill(program, store, log) as ledger:
        watermarks, last_sealed_message = {}, 0
        if Journal.exists(store):
            with store.lock("writer", wait=True), closing(Journal(store)) as journal:
                journal.seal()
                watermarks, last_sealed_message = journal.watermarks(), journal.last_sealed_sequence
        manifest = Manifest.load(store)
        manifest.fetch_failures = fetch_failures
        run = Run(program, store, manifest, options, log, now_in_milliseconds(), watermarks, last_sealed_message)
        inventory = Inventory.take(run, ledger)
        if not options.full and inventory.is_up_to_date():
            return Summary(is_idle=True, has_error=inventory.has_ongoing_error)

        from quarterhour.pipelines.backfill.steps import backfill

        try:
            return backfill(run, inventory)
        finally:
            with store.lock("writer", wait=True):
                Manifest.load(store).sweep(store)


def _update_warehouse(program: Program, store: Store, log: UserLog) -> bool:
    """Load the changed days into PostgreSQL, if the program has a database. Returns False if that failed.

    This follows the report, so that a slow database cannot delay it. The report is rendered again when a failure to
    load begins, changes or ends.
    """
    failure = ""
    if program.postgres:
        from quarterhour.pipelines.warehouse import load_warehouse

        try:
            with store.lock("backfill"):
                days_loaded = load_warehouse(program.postgres, store)
            log.info(f"Loaded {count_in_words(days_loaded, 'day')} into PostgreSQL.")
        except QuarterhourError as error:
            failure = str(error)
            log.error(failure)
    if failure != Manifest.load(store).load_failure:
        from quarterhour.reports.on_demand import republish_report

        with store.lock("state", wait=True):
            Manifest.load(store).model_copy(update={"load_failure": failure}).save(store)
        republish_report(program, log, send=False)
    return not failure


@contextmanager
def locked_for_backfill(program: Program, store: Store, log: UserLog) -> Iterator[Ledger | None]:
    """Lock the store's state and the archive, and upgrade an old store. A stream can go on running meanwhile.

    Gives the archive's ledger, or None if the program has no archive.
    """
    with ExitStack() as locks:
        locks.enter_context(store.lock("backfill"))
        try:
            locks.enter_context(store.lock("state"))
        except StoreBusy:
            log.info("Waiting for another command to finish writing")
            locks.enter_context(store.lock("state", wait=True))

        if store.needs_upgrade:
            # No stream may be running, because that of an earlier release would go on writing the old format.
            with store.lock("stream"), store.lock("writer", wait=True):
                log.info("Upgrading the store's format")
                upgrade(store)
        ledger = Ledger(program.path(program.archive)) if program.archive else None
        if ledger:
            locks.enter_context(ledger.writing())
        yield ledger


def _validate_sources(program: Program) -> None:
    from quarterhour.connectors.validation import validate_sources

    validate_sources(program)

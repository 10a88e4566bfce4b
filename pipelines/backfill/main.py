"""The way into a backfill: take the locks, list the inputs, and load the heavy libraries only if there is work."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

from quarterhour.pipelines.backfill.inventory import Inventory
from quarterhour.pipelines.backfill.run import Options, Run, Summary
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
    if not program.path(program.store).exists():
        _validate(program)
    store = Store.open(program, create=True)
    failures = {}
    if not options.offline and any(source.fetch for source in program.sources):
        from quarterhour.pipelines.fetch.main import fetch_all

        _validate(program)
        with store.lock("backfill"):
            failures = fetch_all(program, store, log)
    summary = _compute(program, store, options, log, failures)
    has_loaded = _load(program, store, log)
    return summary if has_loaded else replace(summary, has_error=True)


def _load(program: Program, store: Store, log: UserLog) -> bool:
    """The report is written first, so that a slow database cannot delay it. It is written again if this is news."""
    failure = ""
    if program.postgres:
        from quarterhour.pipelines.warehouse import load_warehouse

        try:
            with store.lock("backfill"):
                log.info(f"Loaded {count_in_words(load_warehouse(program.postgres, store), 'day')} into PostgreSQL.")
        except QuarterhourError as error:
            log.error(failure := str(error))
    if failure != Manifest.load(store).load_failure:
        from quarterhour.reports.deliver import render_again

        with store.lock("state", wait=True):
            Manifest.load(store).model_copy(update={"load_failure": failure}).save(store)
        render_again(program, log, send=False)
    return not failure


def _compute(program: Program, store: Store, options: Options, log: UserLog, failures: dict[str, str]) -> Summary:
    with owning_state(program, store, log) as ledger:
        watermarks, sealed = {}, 0
        if Journal.exists(store):
            with store.lock("writer", wait=True), closing(Journal(store)) as journal:
                journal.seal()
                watermarks, sealed = journal.watermarks(), journal.sealed
        run = Run(program, store, Manifest.load(store), options, log, int(time.time() * 1000), watermarks, sealed)
        run.manifest.fetch_failures = failures
        inventory = Inventory.take(run, ledger)
        if not options.full and inventory.is_up_to_date():
            return Summary(is_idle=True, has_error=inventory.has_standing_error)

        from quarterhour.pipelines.backfill.steps import backfill

        try:
            return backfill(run, inventory)
        finally:
            with store.lock("writer", wait=True):
                Manifest.load(store).sweep(store)


@contextmanager
def owning_state(program: Program, store: Store, log: UserLog) -> Iterator[Ledger | None]:
    """Lock the store's state, and the archive if there is one. A stream goes on meanwhile."""
    with ExitStack() as locks:
        locks.enter_context(store.lock("backfill"))
        try:
            locks.enter_context(store.lock("state"))
        except StoreBusy:
            log.info("Waiting for another command to finish writing")
            locks.enter_context(store.lock("state", wait=True))

        if store.needs_upgrade:
            # The stream of an earlier release would go on writing its own format.
            with store.lock("stream"), store.lock("writer", wait=True):
                log.info("Upgrading the store's format")
                upgrade(store)
        ledger = Ledger(program.path(program.archive)) if program.archive else None
        if ledger:
            locks.enter_context(ledger.writing())
        yield ledger


def _validate(program: Program) -> None:
    from quarterhour.connectors.validation import validate_sources

    validate_sources(program)

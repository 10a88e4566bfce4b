"""Make a report from a season's summaries and findings."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from quarterhour.expectations.findings import day_in_words
from quarterhour.expectations.season import Season
from quarterhour.reports.content import sections
from quarterhour.reports.content.changes import Sent, compare
from quarterhour.reports.content.model import Day, DayState, Manufacturer, Report, ShownExclusion, ShownWaiver
from quarterhour.reports.content.scorecard import score
from quarterhour.schemas.clock import day_window
from quarterhour.schemas.findings import Finding
from quarterhour.schemas.vocabulary import STORAGE, CheckName, Severity, count_in_words, manufacturer_key
from quarterhour.store.history import History
from quarterhour.store.layout import Store
from quarterhour.store.state.manifest import Manifest

GOOD_SHARE = 0.9  # of the intervals that a manufacturer's devices could have in a day


def build_report(
    store: Store, manifest: Manifest, season: Season, findings: Sequence[Finding], history: History | None
) -> Report:
    program, folders, sent = season.program, manifest.folders(store), Sent.load(store)
    has_enrollment = bool(season.grid.enrolled.any())
    days = _days(season, has_enrollment)
    possible = [day.enrolled if has_enrollment else day.reporting for day in days]
    current, resolved = compare(findings, sent)
    loads = sections.read_loads(folders)
    files = sections.row_accounts(store, manifest)
    return Report(
        program=program.name,
        generated_at=datetime.now(UTC).replace(microsecond=0),
        last_sent=sent.at if sent else None,
        **_verdict(season, findings),
        has_enrollment=has_enrollment,
        usable_share_latest=days[-1].usable / possible[-1] if days and possible[-1] else None,
        usable_share_season=sum(day.usable for day in days) / sum(possible) if sum(possible) else None,
        intervals_passed=sum(entry.passed for entry in manifest.days.values()),
        intervals_held=sum(entry.held for entry in manifest.days.values()),
        findings=current,
        resolved=resolved,
        manufacturers=_manufacturers(season, findings),
        days=days,
        load_shapes=sections.load_shapes(loads, season),
        events=sections.readiness(season, folders),
        assumptions=sections.assumptions(loads, season),
        waivers=[ShownWaiver(**waiver.model_dump()) for waiver in program.waivers],
        sources=sections.by_source(files, [source.name for source in program.sources]),
        files=files,
        exclusions=[ShownExclusion(**exclusion.model_dump()) for exclusion in program.exclusions],
        changes=history.changes() if history else [],
        warehouse_failure=manifest.load_failure or None,
    )


def _verdict(season: Season, findings: Sequence[Finding]) -> dict[str, Any]:
    """One sentence on the latest day. It names nobody, so that it can be a subject line and stay anonymous."""
    if not season.days:
        return {"usability": "unusable", "verdict": "There is no usable data yet."}
    latest, errors = season.days[-1], [finding for finding in findings if finding.severity is Severity.ERROR]
    current = {error.subject for error in errors if error.last_day >= latest}
    earlier = {error.subject for error in errors} - current
    problems = f"{count_in_words(len(current), 'problem')} {'needs' if len(current) == 1 else 'need'} action"
    day = day_in_words(latest)
    if not season.grid.devices[season.grid.day == latest].any() and not current:
        return {"usability": "partly", "verdict": f"No data for {day} has come, and none is due yet."}
    if current and not season.grid.usable_devices[season.grid.day == latest].any():
        return {"usability": "unusable", "verdict": f"The data for {day} cannot be used: {problems}."}
    if current and all(subject[0] in (CheckName.STALE_SOURCE, CheckName.FETCH_FAILED) for subject in current):
        return {
            "usability": "partly",
            "verdict": f"Data has stopped arriving, and the latest is for {day}: {problems}.",
        }
    if current:
        return {"usability": "partly", "verdict": f"Only part of the data for {day} can be used: {problems}."}
    but = f", but earlier days have {count_in_words(len(earlier), 'problem')}" if earlier else ""
    return {"usability": "usable", "verdict": f"The data for {day} can be used{but}."}


def _days(season: Season, has_enrollment: bool) -> list[Day]:
    totals = season.grid.groupby("day")[["enrolled", "devices", "usable_enrolled", "usable_devices"]].sum()
    return [
        Day(
            day=row.Index,
            is_event=row.Index in season.event_days,
            enrolled=row.enrolled,
            reporting=row.devices,
            usable=row.usable_enrolled if has_enrollment else row.usable_devices,
        )
        for row in totals.itertuples()
    ]


def _makes_storage(season: Season, manufacturer: str | None) -> bool:
    """Storage is idle between events."""
    rows = season.rows_of(manufacturer)
    if not (idle := list(rows.day[(rows.devices > 0) & (rows.running_devices == 0)])):
        return False
    return set(season.reporting(manufacturer, idle[-1], "device_type")["device_type"].to_pylist()) <= set(STORAGE)


def _manufacturers(season: Season, findings: Sequence[Finding]) -> list[Manufacturer]:
    contacts = {manufacturer_key(name): contact for name, contact in season.program.contacts.items()}
    windows = [day_window(day, season.program.timezone) for day in season.days]
    slots = np.array([window.quarters for window in windows], int)
    manufacturers = []
    for name in season.manufacturers:
        rows = season.rows_of(name)
        conditions = {
            DayState.MISSING: (rows.devices == 0) & rows.is_expected,
            DayState.NOT_DUE_YET: (rows.devices == 0) & rows.is_awaited,
            DayState.NOT_EXPECTED: rows.devices == 0,
            DayState.ZERO: (rows.running_devices == 0) & (not _makes_storage(season, name)),
            DayState.HELD: rows.held_intervals > 0,
            DayState.PARTIAL: rows.intervals < GOOD_SHARE * slots * np.maximum(rows.enrolled, rows.devices),
        }
        manufacturer = Manufacturer(
            name=name,
            contact=contacts.get(manufacturer_key(name or "")),
            enrolled=rows.enrolled.to_numpy().max(initial=0),
            reporting=rows.devices.to_numpy().max(initial=0),
            enrolled_by_day=rows.enrolled.tolist(),
            reporting_by_day=rows.devices.tolist(),
            scores=score(season, name, findings),
            days=np.select(list(conditions.values()), list(map(str, conditions)), str(DayState.GOOD)).tolist(),
        )
        manufacturers.append(manufacturer)
    return manufacturers

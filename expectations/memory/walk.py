"""Take each fleet through the days in order, measuring each against the days that passed before it.

Great Expectations judges all of these measures afterwards, in one go. To know which days go into the reference
meanwhile, the walk foresees its verdict from the same bound.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from quarterhour.expectations.checks.memory import REMEMBERING
from quarterhour.expectations.memory.case import Case, Sign
from quarterhour.expectations.memory.event_times import EventTimes
from quarterhour.expectations.memory.fleet import Fleet, fleets_of
from quarterhour.expectations.memory.past import REFERENCE_DAYS, FleetNotes, Notes, Past
from quarterhour.expectations.memory.zeros import idle_devices
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import CheckName

PATIENCE_DAYS = 5  # of doubt, after which a change that nothing speaks against is the norm
PRESUMED_DAYS = 14  # for which a fault is taken to last, when the days cannot tell


def look_at_day(
    day: date,
    profile: pa.Table,
    makers: Sequence[Mapping[str, Any]],
    past: Past,
    program: Program,
    events: EventTimes,
) -> tuple[list[tuple[Fleet, dict[CheckName, Sign]]], Notes]:
    """Each fleet's signs, and the notes after the day, which is added to `past`."""
    fleets, before = fleets_of(day, profile, program.timezone), past.notes_before(day)
    rows = {f"{maker['manufacturer']}|{maker['device_type']}": maker for maker in makers}
    after, seen = Notes(fleets=dict(before.fleets)), []
    for key, fleet in fleets.items():
        case = Case(fleet, profile, rows[key], fleets, before, past, program, events)
        signs, after.fleets[key] = _look_at_fleet(case)
        seen.append((fleet, signs))
    past.add(day, fleets, after)
    return seen, after


def _look_at_fleet(case: Case) -> tuple[dict[CheckName, Sign], FleetNotes]:
    fleet, before = case.fleet, case.own
    signs: dict[CheckName, Sign] = {}
    notes = FleetNotes(seen_on=fleet.day, reference=before.reference, idle=idle_devices(case))
    notes.zeroed = np.setdiff1d(np.array(before.zeroed, np.uint64), fleet.ids[fleet.has_run]).tolist()
    has_passed, is_doubtful, unseen = True, False, dict(before.standing)
    looked = set[CheckName]()
    for check in REMEMBERING:
        if not has_passed or (CheckName.ZERO_RUNTIME in looked and not fleet.has_run.any()):  # one fault, one finding
            notes.standing |= unseen
            break
        sign = check.look(case)
        looked.add(check.name)
        unseen.pop(check.name, None)
        if not sign or sign.strength < 1 or (sign.is_presumed and before.doubtful_days >= PRESUMED_DAYS):
            continue
        signs[check.name] = sign
        if _is_waived(case, check.name):
            if sign.is_sure and check.name not in (CheckName.REPLAYED_DAY, CheckName.CLONED_DEVICES):
                notes.reference, notes.zeroed = [], []  # it is the norm from now on
        elif not sign.is_sure:
            is_doubtful |= sign.size != 0
        elif sign.devices is not None:
            case.leave_out(sign.devices)
            if check.name is CheckName.ZERO_RUNTIME:
                notes.zeroed = sorted({*notes.zeroed, *fleet.ids[sign.devices].tolist()})
            has_passed = case.is_out.mean() < 0.8
        else:
            has_passed, is_doubtful = False, sign.is_presumed
            notes.standing = {check.name: sign.size} if sign.size else {}
    notes.held = fleet.ids[case.is_out].tolist()
    notes.doubtful_days = (before.doubtful_days + 1) * is_doubtful
    if has_passed and not notes.standing and (not is_doubtful or notes.doubtful_days > PATIENCE_DAYS):
        notes.reference = [*notes.reference, fleet.day][-REFERENCE_DAYS:]
    return signs, notes


def _is_waived(case: Case, check: CheckName) -> bool:
    if not (waivers := [waiver for waiver in case.program.waivers if waiver.check == check]):
        return False
    fleet = case.fleet
    return all(
        any(waiver.covers(check, fleet.manufacturer, source, fleet.day) for waiver in waivers)
        for source in set(case.column("source").tolist())
    )

"""The checks that rest on earlier days. They are tried in this order, and what one holds the next does not see."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from quarterhour.expectations.checks.declaration import Check, Profile
from quarterhour.expectations.memory.case import Case, Sign
from quarterhour.expectations.memory.clock import clock_shift
from quarterhour.expectations.memory.copies import cloned_devices, replayed_day
from quarterhour.expectations.memory.level import scale_change
from quarterhour.expectations.memory.zeros import dead_device, implausible_shed, zero_runtime
from quarterhour.schemas.vocabulary import CheckName, Severity


@dataclass(frozen=True)
class Remembering:
    """`look` measures a fleet's day. Its sign is an error if it is sure, and else a warning."""

    name: CheckName
    look: Callable[[Case], Sign | None]
    label: str
    title: str
    message: str
    held: str  # what an error means
    ask: str
    warning_title: str = ""

    def as_checks(self) -> list[Check]:
        return [self._check(Severity.ERROR), self._check(Severity.WARNING)]

    def _check(self, severity: Severity) -> Check:
        is_error = severity is Severity.ERROR
        return Check(
            self.name,
            severity,
            Profile.FLEET_DAYS,
            lambda fleets, _: fleets[self.name].where(fleets[f"{self.name}_is_sure"] == is_error),
            most=math.nextafter(1, 0),
            holds=is_error,
            by_type=True,
            label=self.label,
            title=self.title if is_error else self.warning_title or self.title,
            message=f"{self.message} {{when}} ({{devices}}){{detail}}",
            meaning=self.held if is_error else "It may be real, so the data was published.",
            action=f"Ask {{who}} to {self.ask}. If the data is right, add a waiver."
            if is_error
            else f"If it goes on, ask {{who}} to {self.ask}.",
            request=f"Your data for our {{kind}} {{when}} looks wrong ({{devices}}){{detail}} Please {self.ask}."
            if is_error
            else None,
        )


REMEMBERING = (
    Remembering(
        CheckName.REPLAYED_DAY,
        replayed_day,
        label="Days that were sent before",
        title="{who} repeated an earlier day",
        message="The {kind} from {who} repeat an earlier day",
        held="A copy says nothing of this day, so those devices' days are held.",
        ask="check the date range of the export, and send the real values",
    ),
    Remembering(
        CheckName.CLONED_DEVICES,
        cloned_devices,
        label="Devices with the same data",
        title="Devices from {who} have the same data",
        message="Some {kind} from {who} have identical data",
        held="There is no telling whose data it is, so all of those devices' days are held.",
        ask="check how values are joined to device ids, and send each device's own",
    ),
    Remembering(
        CheckName.ZERO_RUNTIME,
        zero_runtime,
        label="Zeros",
        title="{who} reports zeros where there should be load",
        warning_title="No device from {who} ran",
        message="The {kind} from {who} reported zeros",
        held="Zeros give a baseline of zero and no savings, so they are held.",
        ask="check how the value is exported, leave unknown values blank, and send the real ones",
    ),
    Remembering(
        CheckName.IMPLAUSIBLE_SHED,
        implausible_shed,
        label="Events of nothing but zeros",
        title="{who} reports an event as nothing but zeros",
        message="The {kind} from {who} shed everything, with no warming and no rebound,",
        held="Zeros would be paid as a shed of 100%, so the event's hours are held.",
        ask="say whether values were recorded during the event, and send them",
    ),
    Remembering(
        CheckName.CLOCK_SHIFT,
        clock_shift,
        label="Shifted times",
        title="The times from {who} are shifted",
        warning_title="The times from {who} may be shifted",
        message="The daily pattern of the {kind} from {who} is out of place",
        held="Events and baselines would fall on the wrong hours, so these days are held.",
        ask="give every time a UTC offset, and send those days again",
    ),
    Remembering(
        CheckName.SCALE_CHANGE,
        scale_change,
        label="Jumps in level",
        title="The values from {who} are on the wrong scale",
        warning_title="The level of the values from {who} has jumped",
        message="The load of the {kind} from {who} is out of scale",
        held="Every kW would be wrong by that factor, so these days are held.",
        ask="confirm the unit of the values, and send those days again",
    ),
    Remembering(
        CheckName.DEAD_DEVICE,
        dead_device,
        label="Devices that have stopped running",
        title="Devices from {who} have stopped running",
        message="Some {kind} from {who} that used to run stayed at zero",
        held="",
        ask="check whether they are still wired and in use",
    ),
)
MEMORY_CHECKS = tuple(check for remembering in REMEMBERING for check in remembering.as_checks())

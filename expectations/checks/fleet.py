"""The checks on a fleet's day as a whole. The rules in `rules/` measure them, and this module has their words."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from quarterhour.expectations.checks.declaration import Check
from quarterhour.expectations.rules.order import RULES
from quarterhour.schemas.vocabulary import CheckName, Severity

_MESSAGE = "{cause}This affects the {kind} from {who} {when} ({devices})."


@dataclass(frozen=True)
class _Words:
    label: str
    error_title: str
    warning_title: str
    why_held: str
    ask: str  # what the manufacturer should do. It follows "Please"


_WORDS = {
    CheckName.FROZEN_FEED: _Words(
        label="Frozen feeds",
        error_title="The feed from {who} is frozen",
        warning_title="",
        why_held="A repeated reading says nothing about those hours, so they are held.",
        ask="leave values blank while a device cannot be reached, and send the real ones",
    ),
    CheckName.REPLAYED_DAY: _Words(
        label="Days that were sent before",
        error_title="{who} repeated an earlier day",
        warning_title="",
        why_held="A copy says nothing about this day, so those devices' days are held.",
        ask="check the date range of the export, and send the real values",
    ),
    CheckName.CLONED_DEVICES: _Words(
        label="Devices with the same data",
        error_title="Devices from {who} have the same data",
        warning_title="",
        why_held="There is no telling whose data it is, so all of those devices' days are held.",
        ask="check how values are joined to device ids, and send each device's own",
    ),
    CheckName.ZERO_RUNTIME: _Words(
        label="Zeros",
        error_title="{who} reports zeros where there should be load",
        warning_title="Devices from {who} did not run",
        why_held="Zeros give a baseline of zero and no savings, so they are held.",
        ask="check how the value is exported, leave unknown values blank, and send the real ones",
    ),
    CheckName.IMPLAUSIBLE_SHED: _Words(
        label="Events of nothing but zeros",
        error_title="{who} reports an event as nothing but zeros",
        warning_title="{who} reports an event as nothing but zeros",
        why_held="Zeros would be paid as a shed of 100%, so the event's hours are held.",
        ask="say whether values were recorded during the event, and send them",
    ),
    CheckName.CLOCK_SHIFT: _Words(
        label="Shifted times",
        error_title="The times from {who} are shifted",
        warning_title="The times from {who} may be shifted",
        why_held="Events and baselines would fall on the wrong hours, so these days are held.",
        ask="give every time a UTC offset, and send those days again",
    ),
    CheckName.SCALE_CHANGE: _Words(
        label="Jumps in level",
        error_title="The values from {who} are on the wrong scale",
        warning_title="The level of the values from {who} has jumped",
        why_held="Every kW would be wrong by that factor, so these days are held.",
        ask="confirm the unit of the values, and send those days again",
    ),
    CheckName.DEAD_DEVICE: _Words(
        label="Devices that have stopped running",
        error_title="",
        warning_title="Devices from {who} have stopped running",
        why_held="",
        ask="check whether they are still wired and in use",
    ),
}


def _checks_named(name: CheckName, words: _Words) -> Iterator[Check]:
    """The check as an error and as a warning, as far as its rules can give each."""
    rules = [rule for rule in RULES if rule.check is name]
    if bounds := tuple(dict.fromkeys(rule.error for rule in rules if rule.error)):
        yield Check(
            name,
            Severity.ERROR,
            bounds,
            holds=True,
            is_per_device_type=True,
            label=words.label,
            title=words.error_title,
            message=_MESSAGE,
            meaning=words.why_held,
            action=f"Ask {{who}} to {words.ask}. If the data is right, add a waiver for {name}.",
            request=f"Your data for our {{kind}} {{when}} looks wrong ({{devices}}). {{cause}}Please {words.ask}.",
        )
    if bounds := tuple(dict.fromkeys(rule.warning for rule in rules if rule.warning)):
        yield Check(
            name,
            Severity.WARNING,
            bounds,
            is_per_device_type=True,
            label=words.label,
            title=words.warning_title,
            message=_MESSAGE,
            meaning="It may be real, so the data was published.",
            action=f"If it goes on, ask {{who}} to {words.ask}.",
        )


FLEET_CHECKS = tuple(check for name, words in _WORDS.items() for check in _checks_named(name, words))

"""Make a report that names no manufacturer, device, account, model, source or file."""

from __future__ import annotations

import json
import random
from collections.abc import Iterable
from enum import StrEnum, auto
from string import ascii_uppercase
from typing import TypeVar

from pydantic import BaseModel

from quarterhour.expectations.findings import put_into_words
from quarterhour.reports.content.model import Report, ReportedExclusion, ReportedFinding, ReportedWaiver
from quarterhour.schemas.findings import Change
from quarterhour.schemas.vocabulary import CheckName, manufacturer_key
from quarterhour.store.disk import write_text
from quarterhour.store.layout import Store

KEY_FILE = "anonymous-key.json"  # in the store. It has the alias of each real name
WITHHELD = "The reason is withheld"
_SORT_WIDTH = 40  # characters, which is more than any alias has

Item = TypeVar("Item", bound=BaseModel)


class _NameKind(StrEnum):
    """The kinds of name that get aliases. Each is a section of `KEY_FILE`."""

    MANUFACTURERS = auto()
    SOURCES = auto()
    GROUPS = auto()  # dispatch groups
    RULES = auto()  # the program's own suites


# The fields that hold a name, in any of the report's models. Only `ManufacturerSummary` has a `name`.
_KIND_OF_FIELD = {
    "manufacturer": _NameKind.MANUFACTURERS,
    "name": _NameKind.MANUFACTURERS,
    "source": _NameKind.SOURCES,
    "dispatch_group": _NameKind.GROUPS,
}


def anonymize(report: Report, store: Store) -> Report:
    """Replace every name with its alias, and drop all free text, which could name anybody.

    Names that have no alias yet get one, which is saved in the store's `KEY_FILE`.
    """
    aliases = _Aliases(store)
    _assign_aliases(report, aliases)
    aliases.save()

    findings = [_anonymous_finding(finding, aliases) for finding in report.findings]
    resolved = [_anonymous_finding(finding, aliases) for finding in report.resolved]
    finding_order = ("severity", "check", "manufacturer", "source", "first_day")
    manufacturers = [aliases.apply(summary, contact=None) for summary in report.manufacturers]
    changes = [_anonymous_change(change, aliases) for change in report.changes]
    high_loads = map(aliases.apply, report.assumptions.high_residential_loads)
    energy_bases = map(aliases.apply, report.assumptions.by_manufacturer)
    assumptions = report.assumptions.model_copy(
        update={
            "high_residential_loads": _sorted_by(high_loads, "manufacturer"),
            "by_manufacturer": _sorted_by(energy_bases, "manufacturer"),
        }
    )
    return report.model_copy(
        update={
            "program": "Demand-response program",
            "anonymized": True,
            "findings": _sorted_by(findings, *finding_order),
            "resolved": _sorted_by(resolved, *finding_order),
            "manufacturers": _sorted_by(manufacturers, "name"),
            "load_shapes": _sorted_by(map(aliases.apply, report.load_shapes), "device_type", "manufacturer"),
            "events": [aliases.apply(event) for event in report.events],
            "assumptions": assumptions,
            "waivers": [aliases.apply(waiver, reason=WITHHELD) for waiver in report.waivers],
            "sources": _sorted_by(map(aliases.apply, report.sources), "source"),
            "files": [],
            "warehouse_failure": report.warehouse_failure and f"{WITHHELD}.",
            "exclusions": [_anonymous_exclusion(exclusion, aliases) for exclusion in report.exclusions],
            "changes": _sorted_by(changes, "day", "manufacturer"),
        }
    )


def _assign_aliases(report: Report, aliases: _Aliases) -> None:
    items: list[ReportedFinding | ReportedWaiver] = [*report.findings, *report.resolved, *report.waivers]
    manufacturers = [summary.name for summary in report.manufacturers] + [item.manufacturer for item in items]
    aliases.assign(_NameKind.MANUFACTURERS, manufacturers)
    aliases.assign(_NameKind.MANUFACTURERS, [change.manufacturer for change in report.changes])
    aliases.assign(_NameKind.SOURCES, [account.source for account in report.sources] + [item.source for item in items])
    aliases.assign(_NameKind.GROUPS, [event.dispatch_group for event in report.events])
    aliases.assign(_NameKind.RULES, [item.check for item in items if _is_user_suite(item.check)])


def _anonymous_finding(finding: ReportedFinding, aliases: _Aliases) -> ReportedFinding:
    """A finding's sentences quote names and inputs, so they are written again from its anonymous fields."""
    anonymous = aliases.apply(finding, file=None, detail="", waiver=finding.waiver and WITHHELD)
    return anonymous.model_copy(update=dict(put_into_words(anonymous, ())))


def _anonymous_exclusion(exclusion: ReportedExclusion, aliases: _Aliases) -> ReportedExclusion:
    file, device_id = exclusion.file and "a file", exclusion.device_id and "a device"
    return aliases.apply(exclusion, file=file, device_id=device_id, reason=WITHHELD)


def _anonymous_change(change: Change, aliases: _Aliases) -> Change:
    return aliases.apply(change, deliveries=["a delivery"] if change.deliveries else [])


def _sorted_by(items: Iterable[Item], *fields: str) -> list[Item]:
    """Sort items that have their aliases, since the original order would show the alphabetical order of the real names.

    Padding on the left puts "source 9" before "source 10". A blank comes last.
    """
    after_any_alias = "~" * _SORT_WIDTH

    def padded_values(item: Item) -> list[str]:
        return [str(getattr(item, field) or after_any_alias).rjust(_SORT_WIDTH) for field in fields]

    return sorted(items, key=padded_values)


def _is_user_suite(check: str) -> bool:
    """True if the program file gave the check its name. The name of a built-in check gives nothing away."""
    return check not in list(CheckName)


class _Aliases:
    """The alias of each real name. An alias that has been given is never changed, and never given to another name."""

    def __init__(self, store: Store) -> None:
        self._path = store.root / KEY_FILE
        self._by_kind: dict[str, dict[str, str]] = json.loads(self._path.read_bytes()) if self._path.exists() else {}

    def assign(self, kind: _NameKind, names: Iterable[str | None]) -> None:
        """Give the next aliases to the names that have none, in a random order."""
        aliases = self._by_kind.setdefault(kind, {})
        one_spelling_each = {manufacturer_key(name): name for name in names if name and not self._find(kind, name)}
        new_names = list(one_spelling_each.values())
        random.shuffle(new_names)
        for name in new_names:
            aliases[name] = _make_alias(kind, len(aliases))

    def apply(self, item: Item, **other_changes: object) -> Item:
        """Copy one of the report's models, with an alias in each field that holds a name, and with `other_changes`."""
        aliased = {
            field: self._find(kind, getattr(item, field))
            for field, kind in _KIND_OF_FIELD.items()
            if hasattr(item, field)
        }
        if hasattr(item, "check") and _is_user_suite(item.check):
            aliased["check"] = self._find(_NameKind.RULES, item.check)
        return item.model_copy(update=aliased | other_changes)

    def save(self) -> None:
        write_text(self._path, json.dumps(self._by_kind, indent=2, ensure_ascii=False) + "\n")

    def _find(self, kind: _NameKind, name: str | None) -> str | None:
        """The alias of a name, whatever its case and spacing. None if the name is blank, or has no alias."""
        if not name:
            return None
        wanted = manufacturer_key(name)
        return next((alias for real, alias in self._by_kind[kind].items() if manufacturer_key(real) == wanted), None)


def _make_alias(kind: _NameKind, index: int) -> str:
    """For the index 0 this gives "OEM A", "source 1", "group 1" or "rule 1"."""
    if kind is _NameKind.MANUFACTURERS:
        return f"OEM {_column_letters(index)}"
    return f"{kind.removesuffix('s')} {index + 1}"


def _column_letters(index: int) -> str:
    """Letters as a spreadsheet names its columns: 0 is A, 25 is Z and 26 is AA."""
    rounds, letter = divmod(index, len(ascii_uppercase))
    return (_column_letters(rounds - 1) if rounds else "") + ascii_uppercase[letter]

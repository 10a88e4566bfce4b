"""A report that names no manufacturer, device, account, model, source or file."""

from __future__ import annotations

import json
import random
from collections.abc import Iterable
from string import ascii_uppercase
from typing import TypeVar

from pydantic import BaseModel

from quarterhour.expectations.findings import in_words
from quarterhour.reports.content.model import Report, ReportedFinding, ShownWaiver
from quarterhour.schemas.vocabulary import CheckName, manufacturer_key
from quarterhour.store.disk import write_text
from quarterhour.store.layout import Store

Model = TypeVar("Model", bound=BaseModel)
KEY_FILE = "anonymous-key.json"
WITHHELD = "The reason is withheld"


def anonymize(report: Report, store: Store) -> Report:
    """Free text could name anybody, so it is dropped, and each finding is put into words again."""
    key = _Key(store)
    named: list[ReportedFinding | ShownWaiver] = [*report.findings, *report.resolved, *report.waivers]
    key.add("manufacturers", [m.name for m in report.manufacturers] + [item.manufacturer for item in named])
    key.add("manufacturers", [change.manufacturer for change in report.changes])
    key.add("sources", [account.source for account in report.sources] + [item.source for item in named])
    key.add("groups", [event.dispatch_group for event in report.events])
    key.add("rules", [item.check for item in named if item.check not in list(CheckName)])
    key.save()

    def renamed(item: Model, **changes: object) -> Model:
        kinds = {
            "manufacturer": "manufacturers",
            "name": "manufacturers",
            "source": "sources",
            "dispatch_group": "groups",
        }
        aliases = {
            field: key.alias(kind, getattr(item, field)) for field, kind in kinds.items() if hasattr(item, field)
        }
        if hasattr(item, "check") and item.check not in list(CheckName):
            aliases["check"] = key.alias("rules", item.check)
        return item.model_copy(update=aliases | changes)

    def reworded(finding: ReportedFinding) -> ReportedFinding:
        unnamed = renamed(finding, file=None, detail="", waiver=finding.waiver and WITHHELD)
        return in_words(unnamed, ())  # type: ignore[return-value]

    def in_order(items: Iterable[Model], *fields: str) -> list[Model]:
        """The original order would give the real names' alphabet away. Padding puts source 9 before source 10."""
        return sorted(items, key=lambda item: [str(getattr(item, field) or "~" * 40).rjust(40) for field in fields])

    assumed = {
        name: in_order(map(renamed, getattr(report.assumptions, name)), "manufacturer")
        for name in ("high_residential_loads", "by_manufacturer")
    }
    order = ("severity", "check", "manufacturer", "source", "first_day")
    return report.model_copy(
        update={
            "program": "Demand-response program",
            "anonymized": True,
            "findings": in_order(map(reworded, report.findings), *order),
            "resolved": in_order(map(reworded, report.resolved), *order),
            "manufacturers": in_order((renamed(one, contact=None) for one in report.manufacturers), "name"),
            "load_shapes": in_order(map(renamed, report.load_shapes), "device_type", "manufacturer"),
            "events": list(map(renamed, report.events)),
            "assumptions": report.assumptions.model_copy(update=assumed),
            "waivers": [renamed(waiver, reason=WITHHELD) for waiver in report.waivers],
            "sources": in_order(map(renamed, report.sources), "source"),
            "files": [],
            "warehouse_failure": report.warehouse_failure and f"{WITHHELD}.",
            "exclusions": [
                renamed(one, file=one.file and "a file", device_id=one.device_id and "a device", reason=WITHHELD)
                for one in report.exclusions
            ],
            "changes": in_order(
                (renamed(one, deliveries=["a delivery"][: len(one.deliveries)]) for one in report.changes),
                "day",
                "manufacturer",
            ),
        }
    )


class _Key:
    """Aliases by kind and real name. One that has been given is never changed or given again."""

    def __init__(self, store: Store) -> None:
        self._path = store.root / KEY_FILE
        self._aliases: dict[str, dict[str, str]] = json.loads(self._path.read_bytes()) if self._path.exists() else {}

    def add(self, kind: str, names: Iterable[str | None]) -> None:
        aliases = self._aliases.setdefault(kind, {})
        new = list({manufacturer_key(name): name for name in names if name and not self.alias(kind, name)}.values())
        random.shuffle(new)
        for name in new:
            number = len(aliases)
            aliases[name] = f"OEM {_letters(number)}" if kind == "manufacturers" else f"{kind[:-1]} {number + 1}"

    def alias(self, kind: str, name: str | None) -> str | None:
        aliases = self._aliases[kind].items()
        return next(
            (alias for real, alias in aliases if name and manufacturer_key(real) == manufacturer_key(name)), None
        )

    def save(self) -> None:
        write_text(self._path, json.dumps(self._aliases, indent=2, ensure_ascii=False) + "\n")


def _letters(number: int) -> str:
    return (_letters(number // 26 - 1) if number >= 26 else "") + ascii_uppercase[number % 26]

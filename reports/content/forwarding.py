"""The part of a report that one manufacturer may see."""

from __future__ import annotations

import re

from quarterhour.reports.content.model import Report, ReportedFinding
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.fields import suggest_known_word
from quarterhour.schemas.vocabulary import manufacturer_key


def for_manufacturer(report: Report, name: str) -> Report:
    """Only its own row, and the findings that ask something of it. Use it with `manufacturer.html` and the workbook."""
    names = [one.name for one in report.manufacturers if one.name]
    own = next(
        (one for one in report.manufacturers if one.name and manufacturer_key(one.name) == manufacturer_key(name)), None
    )
    if not own:
        raise QuarterhourError(f"the program has no manufacturer {name!r}", suggest_known_word(name, names))
    any_name = re.compile(rf"(?i)(?<!\w)({'|'.join(map(re.escape, sorted(names, key=len, reverse=True)))})(?!\w)")

    def unnamed(text: str) -> str:
        return any_name.sub(
            lambda found: found[0] if manufacturer_key(found[0]) == manufacturer_key(name) else "another manufacturer",
            text,
        )

    def forwarded(finding: ReportedFinding) -> ReportedFinding:
        request, evidence = unnamed(finding.request or ""), finding.evidence
        if evidence and evidence.is_from_peers:
            evidence = evidence.model_copy(update={"expected": [None] * len(evidence.expected)})
        words = {
            "title": unnamed(finding.title),
            "message": unnamed(finding.message),
            "request": request,
            "action": request,
        }
        return finding.model_copy(update=words | {"evidence": evidence, "source": None})

    findings = [forwarded(one) for one in report.findings if one.manufacturer == own.name and one.request]
    return report.model_copy(
        update={"program": unnamed(report.program), "manufacturers": [own], "findings": findings, "resolved": []}
    )

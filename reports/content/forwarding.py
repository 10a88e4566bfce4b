"""The part of a report that may be forwarded to one manufacturer."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

from quarterhour.reports.content.model import Report, ReportedFinding
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.fields import suggest_known_word
from quarterhour.schemas.vocabulary import manufacturer_key


def narrow_to_manufacturer(report: Report, name: str) -> Report:
    """Keep only one manufacturer's summary, and the findings that ask something of that manufacturer.

    The report's other sections still describe everybody. So the result is safe to forward only as `manufacturer.html`
    and as the workbook, which show none of those sections.
    """
    summaries = {summary.name: summary for summary in report.manufacturers if summary.name}
    own_name = next((known for known in summaries if manufacturer_key(known) == manufacturer_key(name)), None)
    if own_name is None:
        raise QuarterhourError(f"the program has no manufacturer {name!r}", suggest_known_word(name, list(summaries)))
    hide_others = _name_hider(own_name, list(summaries))
    requests = [finding for finding in report.findings if finding.manufacturer == own_name and finding.request]
    return report.model_copy(
        update={
            "program": hide_others(report.program),
            "manufacturers": [summaries[own_name]],
            "findings": [_fit_to_forward(finding, hide_others) for finding in requests],
            "resolved": [],
        }
    )


def _name_hider(own_name: str, all_names: Sequence[str]) -> Callable[[str], str]:
    """A function that replaces every manufacturer's name in a text, except `own_name`."""
    longest_first = sorted(all_names, key=len, reverse=True)  # so that "Acme Cooling" is not taken for "Acme"
    any_name = re.compile(rf"(?i)(?<!\w)({'|'.join(map(re.escape, longest_first))})(?!\w)")

    def replacement(match: re.Match[str]) -> str:
        return match[0] if manufacturer_key(match[0]) == manufacturer_key(own_name) else "another manufacturer"

    return lambda text: any_name.sub(replacement, text)


def _fit_to_forward(finding: ReportedFinding, hide_others: Callable[[str], str]) -> ReportedFinding:
    """Remove other manufacturers' names and data from a finding. The request replaces the administrator's action."""
    evidence = finding.evidence
    if evidence and evidence.is_from_peers:
        evidence = evidence.model_copy(update={"expected": [None] * len(evidence.expected)})
    request = hide_others(finding.request or "")
    return finding.model_copy(
        update={
            "title": hide_others(finding.title),
            "message": hide_others(finding.message),
            "request": request,
            "action": request,
            "evidence": evidence,
            "source": None,
        }
    )

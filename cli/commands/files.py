"""`quarterhour convert` and `check`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any, cast

from quarterhour.cli.commands.common import write_output
from quarterhour.cli.console import Console, printable
from quarterhour.cli.main import Exit
from quarterhour.files import converted_files, vet
from quarterhour.loose_files import FileOptions
from quarterhour.schemas.intervals import INTERVALS
from quarterhour.schemas.vocabulary import count_in_words


def convert(arguments: Namespace, console: Console) -> Exit:
    with converted_files(arguments.files, _file_options(arguments), console) as table:
        write_output([table], INTERVALS, arguments.output)
    return Exit.FINDINGS if console.has_error else Exit.DONE


def check(arguments: Namespace, console: Console) -> Exit:
    from quarterhour.expectations.findings import days_in_words
    from quarterhour.reports.content.model import ReportedFinding
    from quarterhour.reports.content.topics import merge_into_entries

    vetting = vet(arguments.files, _file_options(arguments), console)
    for name, scores in vetting.scores.items():
        days = days_in_words(vetting.first_day, vetting.last_day)
        print(printable(f"Sample from {name}: {count_in_words(vetting.devices[name], 'device')} {days}"))
        for score in scores:
            print(f"  {'pass' if score.passed else 'FAIL'}  {score.standard}: {score.evidence}")
            if score.ask:
                print(f"        Ask for {score.ask}.")
    # What is wrong with a file was already printed when the file was read.
    findings = [ReportedFinding(**dict(finding)) for finding in vetting.findings if not finding.file]
    for entry in merge_into_entries(findings, ()):
        print(printable(f"{entry.finding.severity} {entry.finding.check}: {entry.finding.message}"))
    print(
        "The sample meets the minimum standards."
        if vetting.is_fit
        else "The sample is not fit for an evaluation as it is."
    )
    return Exit.DONE if vetting.is_fit else Exit.FINDINGS


def _file_options(arguments: Namespace) -> FileOptions:
    options: dict[str, Any] = {name: getattr(arguments, name, None) for name in FileOptions.__annotations__}
    options["columns"], options["values"] = dict(arguments.column), {}
    for column, theirs, ours in arguments.value:
        options["values"].setdefault(column, {})[theirs] = ours
    return cast(FileOptions, options)

"""`quarterhour check`: vet a sample before its manufacturer joins a program."""

from __future__ import annotations

import time
from argparse import Namespace

import numpy as np

from quarterhour.cli.console import Console, printable
from quarterhour.cli.convert import Sample, read_sample
from quarterhour.cli.main import Exit
from quarterhour.expectations.catalogue import days_in_words, to_findings
from quarterhour.expectations.device_days import profile_devices
from quarterhour.expectations.gate import judge_days
from quarterhour.expectations.season import Season
from quarterhour.expectations.season_profiles import judge_season
from quarterhour.expectations.validator import Validator
from quarterhour.reports.model import ReportedFinding
from quarterhour.reports.scorecard import score
from quarterhour.reports.topics import to_entries
from quarterhour.schemas.arrays import stack
from quarterhour.schemas.clock import day_numbers, day_window, to_date
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.findings import Finding
from quarterhour.schemas.vocabulary import CheckName, Severity, count


def check(arguments: Namespace, console: Console) -> Exit:
    sample = read_sample(arguments, console, maker="the manufacturer")
    season, findings = _judge(sample)
    if not season.days:
        raise QuarterhourError("the sample gives no interval", "Ask for a week or more of data from several devices.")
    is_fit = sample.is_whole and all(finding.severity is Severity.WARNING for finding in findings)
    for name in season.manufacturers:
        if not (scores := score(season, name, findings)):
            continue
        devices = count(int(season.rows_of(name).devices.max()), "device")
        print(printable(f"Sample from {name}: {devices} {days_in_words(season.days[0], season.days[-1])}"))
        for one in scores:
            print(f"  {'pass' if one.passed else 'FAIL'}  {one.standard}: {one.evidence}")
            if one.ask:
                print(f"        Ask for {one.ask}.")
        is_fit &= all(one.passed for one in scores)
    for entry in to_entries([ReportedFinding(**dict(finding)) for finding in findings if not finding.file], ()):
        print(printable(f"{entry.finding.severity} {entry.finding.check}: {entry.finding.message}"))
    print("The sample meets the minimum standards." if is_fit else "The sample is not fit for an evaluation as it is.")
    return Exit.DONE if is_fit else Exit.FINDINGS


def _judge(sample: Sample) -> tuple[Season, list[Finding]]:
    program, conversion, validator = sample.program, sample.conversion, Validator()
    parts: dict[int, list[object]] = {}
    for source in conversion.sources:
        day = day_numbers(source.quarters.start, program.timezone)
        order = np.argsort(day, kind="stable")
        numbers, starts = np.unique(day[order], return_index=True)
        for number, rows in zip(numbers.tolist(), np.split(order, starts[1:]), strict=False):
            midnight = day_window(to_date(number), program.timezone).start
            parts.setdefault(number, []).append(profile_devices(source.devices, source.quarters[rows], midnight))
    profiles = {to_date(number): stack(parts[number]) for number in sorted(parts)}
    judgements = judge_days(profiles, program, conversion.roster.enrollment, validator).values()
    summaries = [judgement.manufacturers for judgement in judgements]
    season = Season(
        program,
        conversion.roster,
        sample.reference.events,
        conversion.files,
        summaries,
        lambda day, names: profiles[day].select(names),
    )
    verdicts = [verdict for judgement in judgements for verdict in judgement.verdicts]
    verdicts += judge_season(season, validator, int(time.time() * 1000))
    # A sample comes before enrollment and ratings.
    premature = {CheckName.UNKNOWN_MODEL, *(() if program.enrollment else (CheckName.NOT_ENROLLED,))}
    return season, to_findings((verdict for verdict in verdicts if verdict.check not in premature), ())

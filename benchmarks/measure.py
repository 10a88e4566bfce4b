"""Time whole processes, and keep the score against the targets."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from statistics import median

import duckdb

QUARTERHOUR = [sys.executable, "-m", "quarterhour.cli"]
# A child's peak memory starts from its parent's. So a small go-between starts each command, and reports on it.
_GO_BETWEEN = """
import os, subprocess, sys
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(os.waitstatus_to_exitcode(status), usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


@dataclass(frozen=True)
class Timing:
    seconds: float
    gigabytes: float

    def __str__(self):
        return f"{self.seconds:7.1f} s{self.gigabytes:7.2f} GB"


def timed(label, words, allowed=(0,)):
    os.sync()  # so that nobody pays for writing out the previous step's files
    with tempfile.TemporaryFile("w+") as log:
        began = time.perf_counter()
        report = subprocess.check_output([sys.executable, "-S", "-c", _GO_BETWEEN, *map(str, words)], stderr=log)
        seconds = time.perf_counter() - began
        status, peak = map(int, report.split())
        if status not in allowed:
            log.seek(0)
            sys.exit(f"{label} ended with status {status}:\n{log.read()}")
    print(f"{label:<58}{Timing(seconds, peak / 1e9)}", flush=True)
    return Timing(seconds, peak / 1e9)


def in_turn(runs, rounds):
    """The median of each run. They take turns, so that a busy spell of the machine falls on all of them."""
    timings = {label: [] for label in runs}
    for _ in range(rounds):
        for label, run in runs.items():
            timings[label].append(run(label))
    medians = {
        label: Timing(median(one.seconds for one in some), median(one.gigabytes for one in some))
        for label, some in timings.items()
    }
    for label, timing in medians.items() if rounds > 1 else ():
        print(f"{f'  median: {label}':<58}{timing}")
    return list(medians.values())


def backfill(folder, afresh=True):
    """A run, for `in_turn`."""

    def run(label):
        for name in ("store", "archive") if afresh else ():
            shutil.rmtree(folder / name, ignore_errors=True)
        return timed(label, [*QUARTERHOUR, "backfill", folder], allowed=(0, 3))

    return run


def command(*words):
    """A run, for `in_turn`."""
    return lambda label: timed(label, words)


def rival(name, *arguments):
    return [sys.executable, "-m", "benchmarks.rivals", name, *arguments]


def totals(parquet_files):
    return duckdb.execute("SELECT count(*), sum(kwh) FROM read_parquet(?)", [str(parquet_files)]).fetchone()


def store_totals(program_folder):
    return totals(program_folder / "store" / "intervals" / "*" / "*.parquet")


def require_same_totals(ours, **others):
    for name, theirs in others.items():
        if ours[0] != theirs[0] or abs(ours[1] - theirs[1]) > 1e-8 * ours[1]:
            sys.exit(f"The totals differ: {ours} against {theirs} from {name}")
    print(f"Totals agree with {', '.join(others)}: {ours[0]:,} intervals, {ours[1]:,.0f} kWh")


@dataclass
class Scoreboard:
    rounds: int = 3  # of each timed run
    lines: list = field(default_factory=list)

    def at_most(self, measure, value, target):
        self.lines.append((measure, value, f"at most {target:g}", value <= target))

    def at_least(self, measure, value, target):
        self.lines.append((measure, value, f"at least {target:g}", value >= target))

    def finish(self):
        print()
        for measure, value, target, is_met in self.lines:
            print(f"{measure:<58}{value:9.2f}  {target:<15}{'met' if is_met else 'MISSED'}")
        return not all(line[-1] for line in self.lines)

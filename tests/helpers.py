"""What most tests share: run a command, write inputs, and read what the store holds."""

import io
import json
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd

from quarterhour.cli.main import main

ROOT = Path(__file__).parent.parent
ZONE = "America/New_York"
COMMAND = [sys.executable, "-m", "quarterhour.cli"]
_TEXT = dict.fromkeys(["device_id", "account_id", "flags", "manufacturer", "dispatch_group"], "str")


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def rows(self):
        assert self.out, self.err
        return pd.read_csv(io.StringIO(self.out), dtype=_TEXT, keep_default_na=False, na_values="").fillna(
            {"flags": ""}
        )

    def refused(self, *words):
        """Whether the command could not run, and said all of these words."""
        assert self.status == 1, self.err
        for word in words:
            assert word in self.err
        return True


def run(*arguments):
    """A command, in this process, so that Beam and Great Expectations are imported once."""
    out, err = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
    return Outcome(status, out.buffer.getvalue().decode(), err.getvalue())


def table(header, *rows):
    """CSV text. A row is a line, or a sequence of cells in which None is a blank."""
    lines = (r if isinstance(r, str) else ",".join("" if cell is None else str(cell) for cell in r) for r in rows)
    return "".join(f"{line}\n" for line in (header, *lines))


def times(first, count=96, minutes=15):
    start = datetime.fromisoformat(first)
    return [f"{start + timedelta(minutes=minutes * n):%Y-%m-%d %H:%M}" for n in range(count)]


def runtime_day(day, devices=("t1",), minutes=lambda slot: 1 + slot % 7):
    rows = [(device, time, minutes(slot)) for device in devices for slot, time in enumerate(times(day))]
    return table("device_id,timestamp,cool_minutes", *rows)


def steady_day(day, minutes, devices=("t1",)):
    """At a rating of 2.5 kW, each device uses `minutes` x 4 kWh."""
    return runtime_day(day, devices, lambda slot: minutes + (slot % 2 - 0.5))


def source(name="a", connector="runtime", **settings):
    """A [[sources]] section that reads the folder of its name. A setting of None is left out."""
    settings = {"files": f"{name}/*", "manufacturer": f"OEM {name.upper()}"} | settings
    return section("[sources]", name=name, connector=connector, **settings)


def section(title, **settings):
    lines = (f"{key} = {json.dumps(value)}\n" for key, value in settings.items() if value is not None)
    return f"[{title}]\n{''.join(lines)}"


def eventually(condition, seconds=60, pause=0.05):
    """The condition's first true value. The limit only ends a test that has already failed."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(pause)
    return value


class Project:
    """A program's folder."""

    def __init__(self, folder):
        self.folder, self.file, self.store = folder, folder / "program.toml", folder / "store"

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_symlink():  # to a file that other tests share
            path.unlink()
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def program(self, *sections, name="Test program", timezone=ZONE, **tables):
        """`tables` are the texts of the enrollment, the models or the events."""
        for kind, text in tables.items():
            self.write(f"{kind}.csv", text)
        named = "".join(f'{kind} = "{kind}.csv"\n' for kind in tables)
        self.write(self.file, f'name = {json.dumps(name)}\ntimezone = "{timezone}"\n{named}{"".join(sections)}')
        return self

    def convert(self, content, *options, name="input.csv"):
        return run("convert", self.write(name, content), "--timezone", ZONE, *options)

    def run(self, command, *arguments):
        return run(command, self.file, *arguments)

    def backfill(self, *arguments):
        outcome = self.run("backfill", *arguments)
        assert outcome.status in (0, 3), outcome.err
        return outcome

    def intervals(self, *arguments):
        return self.run("export", *arguments).rows

    def held(self):
        return self.intervals("--held")

    @property
    def report(self):
        return json.loads((self.store / "reports" / "latest.json").read_text())

    @property
    def page(self):
        return (self.store / "reports" / "latest.html").read_text()

    def findings(self, check=None, severity=None):
        findings = self.report["findings"]
        return [f for f in findings if check in (None, f["check"]) and severity in (None, f["severity"])]

    def contents(self):
        """All that two stores of the same inputs have in common."""
        exports = [self.run("export", *which).out for which in ([], ["--held"], ["--rejected"])]
        report = {key: value for key, value in self.report.items() if key not in ("generated_at", "changes")}
        return exports, report | {"findings": [f for f in report["findings"] if f["check"] != "history_removed"]}

    def kwh_by_day(self):
        rows = self.intervals()
        return (
            rows.groupby(pd.to_datetime(rows.interval_start, utc=True).dt.tz_convert(ZONE).dt.day)
            .kwh.sum()
            .round(6)
            .to_dict()
        )

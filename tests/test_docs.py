"""The manual's examples run, and it names every public word."""

import os
import re
import shlex
import shutil
import subprocess
import tomllib

import pandas as pd
import pytest

import quarterhour as qh
from quarterhour.cli.arguments import build_parser
from quarterhour.connectors import api
from quarterhour.connectors.registry import BUILT_IN
from quarterhour.pipelines import api as transforms
from quarterhour.schemas.intervals import HELD
from quarterhour.schemas.program.fields import Dated, Section
from quarterhour.schemas.vocabulary import CheckName, Flag
from tests.helpers import COMMAND, ROOT, Outcome, run, runtime_day, source

PAGES = {path.name: path for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page].read_text(), re.DOTALL)


def test_the_example_connector_works_through_its_entry_point(project):
    page = "adding-a-connector.md"
    project.write("acme_connector.py", blocks(page, "python")[0])
    ((group, entries),) = tomllib.loads(blocks(page, "toml")[0])["project"]["entry-points"].items()
    project.write("acme-1.dist-info/METADATA", "Name: acme\nVersion: 1\n")
    project.write("acme-1.dist-info/entry_points.txt", f"[{group}]\nacme = {entries['acme']}\n")
    command = [*COMMAND, "convert", project.write("acme.jsonl", blocks(page, "json")[0])]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": str(project.folder)})
    rows = Outcome(done.returncode, done.stdout, done.stderr).rows
    assert rows[["device_id", "manufacturer", "kw"]].values.tolist() == [["A-1", "Acme", 0.44]]


@pytest.mark.parametrize("page", ["configuration.md", "deliveries.md", "checks.md", "streaming.md", "impacts.md"])
def test_the_program_examples_are_valid(page, project):
    project.write("a/1.csv", runtime_day("2021-08-10"))
    project.write("enrollment.csv", "device_id,manufacturer\n")
    project.write("small-loads.json", blocks("checks.md", "json")[0])
    examples = "".join(blocks(page, "toml"))
    if examples.startswith("name ="):
        project.write(project.file, examples + source())
    else:
        project.program(source(), examples)
    project.backfill()
    assert len(project.intervals()) == 96


@pytest.mark.filterwarnings("ignore::quarterhour.QuarterhourWarning")
def test_the_python_examples_run(demo, project, monkeypatch):
    shutil.copytree(demo.folder, project.folder / "quarterhour-demo")
    monkeypatch.chdir(project.folder)
    names = {}
    for example in blocks("python.md", "python"):
        exec(example, names)
    assert len(names["kw"]) == 16 * 96
    assert len(names["day"]) == 2 * 96
    assert names["vetting"].is_fit is False
    assert len(pd.read_parquet("passed")) == demo.report["intervals_passed"]


def test_every_public_word_is_in_the_manual():
    text = "".join(path.read_text() for path in PAGES.values())
    keys = [
        field.alias or name
        for model in (*Section.__subclasses__(), *Dated.__subclasses__())
        for name, field in model.model_fields.items()
    ]
    commands = build_parser()._subparsers._group_actions[0].choices
    flags = filter(None, (flag.text for flag in Flag))
    words = [
        *keys,
        *commands,
        *flags,
        *CheckName,
        *BUILT_IN,
        *HELD.names,
        *api.__all__,
        *qh.__all__,
        *transforms.__all__,
    ]
    assert [word for word in words if not re.search(rf"(`|^|quarterhour ){word}\b", text, re.MULTILINE)] == []


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[page].read_text()):
        path = PAGES[page].parent / (target or page)
        assert path.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_first_program_works_as_told(project, monkeypatch):
    page = "first-program.md"
    monkeypatch.chdir(project.folder)
    project.write("acme.csv", blocks(page, "csv")[0])
    convert, init, _, *others = map(shlex.split, "".join(blocks(page, "sh")).replace("\\\n", "").splitlines())
    assert list(run(*convert[1:]).rows.kw) == [1.05, 2.1]
    assert run(*init[1:]).status == 0
    shutil.copy("acme.csv", "program/inbox/thermostats")
    file = project.folder / "program/program.toml"
    file.write_text(file.read_text().partition("[[sources]]")[0] + blocks(page, "toml")[0])
    backfill, explain = (run(*words[1:]) for words in others)
    assert backfill.status == 0
    assert "acme.csv, line 2" in explain.out
    assert "= 1.05 kW" in explain.out

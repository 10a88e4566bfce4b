import subprocess
import sys

import pytest

from tests.helpers import COMMAND, run, runtime_day, source


def modules_loaded_by(*arguments):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}


def test_a_command_imports_only_what_it_needs(project):
    file = project.write("a/1.csv", runtime_day("2021-08-12"))
    project.program(source()).backfill()
    assert modules_loaded_by("--help").isdisjoint({"pydantic", "pyarrow", "numpy"})
    assert modules_loaded_by("convert", file, "--timezone", "UTC").isdisjoint({"apache_beam", "great_expectations"})
    idle = modules_loaded_by("backfill", project.file)
    assert "pydantic" in idle
    assert idle.isdisjoint({"apache_beam", "great_expectations", "pandas"})


def test_the_command_imports_a_rarely_used_module_only_when_one_of_its_names_is_needed():
    script = """
import sys
from quarterhour.cli.tuning import tune_for_imports
tune_for_imports()
from scipy import stats
assert "scipy.stats.distributions" not in sys.modules
print(stats.norm.cdf(0))
"""
    assert subprocess.check_output([sys.executable, "-P", "-c", script], text=True) == "0.5\n"


@pytest.mark.parametrize(
    "arguments",
    [
        [],
        ["backfill", "p", "--from", "yesterday"],
        ["export", "p", "--from", "2021-08-02", "--to", "2021-08-01"],
        ["export", "p", "-o", "out.pdf"],
        ["convert", "f", "--load-kw", "0"],
    ],
)
def test_wrong_arguments_exit_2(arguments):
    assert run(*arguments).status == 2


def test_init_makes_a_program_that_runs_and_is_never_overwritten(project):
    assert run("init", project.folder).status == 0
    assert project.backfill().status == 0
    project.write("inbox/thermostats/1.csv", runtime_day("2021-08-12"))
    outcome = project.backfill()
    assert outcome.status == 0
    assert outcome.out == ""
    assert "Read 96 rows from 1 file.\nComputed 1 day: 96 intervals passed, 0 held." in outcome.err
    assert run("init", project.folder).refused("already")


@pytest.mark.parametrize("command", ["export", "report", "impacts", "accuracy", "calibrate"])
def test_a_command_that_needs_a_store_says_to_backfill_first(project, command):
    assert project.program(source()).run(command).refused("quarterhour backfill")


def test_a_reader_that_stops_early_is_no_error(project):
    file = project.write("1.csv", runtime_day("2021-08-12", map(str, range(100))))
    command = [*COMMAND, "convert", file, "--timezone", "UTC"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.wait() == 0
        assert process.stderr.read() == b""


def test_convert_goes_on_past_a_file_that_is_not_there(project):
    outcome = project.convert(runtime_day("2021-08-12"))
    both = run("convert", project.folder / "input.csv", project.folder / "gone.csv", "--timezone", "America/New_York")
    assert both.status == 3
    assert both.out == outcome.out
    assert "gone.csv: the file cannot be opened" in both.err

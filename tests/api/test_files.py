import subprocess
import sys

import pandas as pd
import pytest

import quarterhour as qh
from tests.helpers import ZONE, run, runtime_day


def test_importing_and_converting_load_neither_beam_nor_great_expectations(project):
    path = project.write("a.csv", runtime_day("2021-08-10"))
    script = (
        "import sys, quarterhour as qh; assert 'pyarrow' not in sys.modules; qh.convert(sys.argv[1], timezone='UTC');"
        "qh.open_program; print({'apache_beam', 'great_expectations'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True) == "set()\n"


def test_convert_gives_what_the_command_prints(project):
    printed = project.convert(runtime_day("2021-08-10", ("007", "b")), "--load-kw", 3).rows
    frame = qh.convert(project.folder / "*.csv", timezone=ZONE, load_kw=3)
    assert list(frame.columns) == list(printed.columns)
    assert frame[["device_id", "kw", "flags"]].values.tolist() == printed[["device_id", "kw", "flags"]].values.tolist()
    assert frame.interval_start[0] == pd.Timestamp("2021-08-10", tz=ZONE)


def test_it_raises_the_commands_error(project):
    path = project.write("a.csv", runtime_day("2021-08-10"))
    with pytest.raises(qh.QuarterhourError) as raised:
        qh.convert([path])
    assert run("convert", path).err == f"error: {raised.value}\n"
    with pytest.raises(TypeError, match="Did you mean 'load_kw'"):
        qh.convert(path, loadkw=3)


def test_rows_that_are_left_out_give_a_warning(project):
    path = project.write("a.csv", runtime_day("2021-08-10") + "t1,never,1\n")
    with pytest.warns(qh.QuarterhourWarning) as told:
        assert len(qh.convert(path, timezone=ZONE)) == 96
    assert "line 98" in str(told[0].message)


def test_check_says_which_standard_a_sample_misses(project):
    vetting = qh.check(project.write("a.csv", runtime_day("2021-08-10")), timezone=ZONE, manufacturer="Acme")
    assert not vetting.is_fit
    assert [score.standard for score in vetting.scores["Acme"] if not score.passed] == ["non-event days"]

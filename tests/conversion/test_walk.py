"""The vectorised conversion against the walk in `walk.py`."""

import tempfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quarterhour.connectors.tables.files import InputFile
from quarterhour.conversion.output import to_table
from quarterhour.pipelines.direct import convert_files
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.intervals import INTERVALS
from quarterhour.schemas.program import Program, Source
from tests.conversion.cases import KINDS, cases
from tests.helpers import ZONE, Project, source

NOW = 1_700_000_000_000


@pytest.mark.parametrize("kind", KINDS)
@given(data=st.data())
def test_any_split_into_files_gives_what_a_walk_through_every_second_gives(kind, data):
    case = data.draw(cases(kind))
    feed = Source(name="a", connector=case.connector, **case.settings)
    with tempfile.TemporaryDirectory() as folder:
        paths = [Project(Path(folder)).write(f"{number}.csv", text) for number, text in case.files().items()]
        inputs = [(feed, InputFile(path, path.name)) for path in paths]
        conversion = convert_files(Program(name="p", timezone=ZONE, sources=[feed]), Reference(), inputs, NOW)
    tables = [to_table(one.devices, one.quarters).cast(INTERVALS) for one in conversion.sources]
    case.check(pa.concat_tables([INTERVALS.empty_table(), *tables]).to_pandas())


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=settings().max_examples // 20)
@given(data=st.data())
def test_files_that_come_and_go_run_by_run_give_what_a_walk_gives(kind, data):
    case = data.draw(cases(kind, hours=36, step=60))
    texts, present = case.files(), set()
    arrivals = data.draw(st.permutations(sorted(texts)))
    with tempfile.TemporaryDirectory() as folder:
        project = Project(Path(folder)).program(source("a", case.connector, **case.settings))
        for number in [*arrivals, *arrivals[: len(arrivals) > 1]]:
            present ^= {number}
            path = project.write(f"a/{number}.csv", texts[number])
            if number not in present:
                path.unlink()
            project.backfill()
            everything = pd.concat([project.intervals(), project.held()])
            case.check(everything.sort_values(["device_id", "interval_start"]), present)
            for account in project.report["files"]:
                outcomes = ("used", "duplicate", "superseded", "blank", "rejected")
                assert account["read"] == sum(account[name] for name in outcomes)

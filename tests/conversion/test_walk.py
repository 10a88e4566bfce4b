"""The vectorised conversion against the walk in `walk.py`."""

import tempfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quarterhour.connectors.records.from_sheet import ReadSettings
from quarterhour.connectors.tables.files import InputFile
from quarterhour.conversion.feed import Feed
from quarterhour.conversion.output import to_table
from quarterhour.pipelines.in_memory.convert import convert_all_days, convert_each_day
from quarterhour.pipelines.in_memory.read import read_file
from quarterhour.pipelines.staging.file_entries import context_of
from quarterhour.schemas.arrays import concat_tables
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.intervals import INTERVALS
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.program.sources import Source
from quarterhour.store.state.manifest import FileEntry
from tests.conversion.cases import KINDS, cases
from tests.helpers import ZONE, Project, source

NOW = 1_700_000_000_000


@pytest.mark.parametrize("kind", KINDS)
@given(data=st.data())
def test_any_split_into_files_gives_what_a_walk_through_every_second_gives(kind, data):
    case = data.draw(cases(kind))
    feed = Source(name="a", connector=case.connector, **case.settings)
    program, settings = (
        Program(name="p", timezone=ZONE, sources=[feed]),
        ReadSettings(feed, Feed.of(feed).shape, NOW, day_zone=ZONE),
    )
    with tempfile.TemporaryDirectory() as folder:
        paths = {n: Project(Path(folder)).write(f"{n}.csv", text) for n, text in case.files().items()}
        entries = [FileEntry(id=n, source="a", label=path.name) for n, path in paths.items()]
        readings = [read_file(entry, InputFile(paths[entry.id], entry.label), settings) for entry in entries]
    files, tables = [one.entry for one in readings], [table for one in readings for table in one.records]
    records, context = {"a": concat_tables(tables)} if tables else {}, context_of(program, Reference(), files)
    for way in (convert_all_days, convert_each_day):
        sources = [one for day in way(records, context, files) for one in day.sources]
        intervals = [INTERVALS.empty_table(), *(to_table(one.devices, one.quarters).cast(INTERVALS) for one in sources)]
        case.check(pa.concat_tables(intervals).to_pandas().sort_values(["device_id", "interval_start"]))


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

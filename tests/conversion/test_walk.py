"""The vectorised conversion against the walk in `walk.py`."""

import tempfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

from quarterhour.connectors.records.from_sheet import ReadSettings
from quarterhour.connectors.tables.files import InputFile
from quarterhour.conversion.feed import Feed
from quarterhour.pipelines.in_memory.convert import convert_all_days, convert_each_day
from quarterhour.pipelines.in_memory.read import read_file
from quarterhour.pipelines.staging.file_entries import context_of
from quarterhour.schemas.arrays import concat_tables
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.intervals import INTERVALS
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.vocabulary import Flag
from quarterhour.store.state.manifest import FileEntry
from tests.conversion.cases import FILES, KINDS, cases
from tests.conversion.direct import convert_files
from tests.conversion.walk import MESSAGES
from tests.helpers import ZONE, Project, source

NOW = 1_700_000_000_000


@pytest.mark.parametrize("kind", KINDS)
@given(data=st.data())
def test_any_records_give_the_intervals_flags_and_outcomes_that_a_walk_gives(kind, data):
    case = data.draw(cases(kind, for_csv=False))
    files, messages = [case.parsed(file) for file in FILES], case.parsed(MESSAGES)
    assume(any(files) or messages)
    result = convert_files(case.connector, *files, messages=messages, **case.settings)
    walk = case.check(result.table.to_pandas())
    if kind != "states":
        assert result.outcomes == walk.outcomes
        assert result.has(Flag.REPEATED) == ["repeated" in walk.intervals[key].flags for key in sorted(walk.intervals)]


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=settings().max_examples // 3)
@given(data=st.data())
def test_any_split_into_files_gives_what_a_walk_gives_both_at_once_and_day_by_day(kind, data):
    case = data.draw(cases(kind) | cases(kind, hours=36, least_step=300))
    feed = Source(name="a", connector=case.connector, **case.settings)
    program = Program(name="p", timezone=ZONE, sources=[feed])
    read_settings = ReadSettings(feed, Feed.of(feed).shape, NOW, day_zone=ZONE)
    with tempfile.TemporaryDirectory() as folder:
        paths = {n: Project(Path(folder)).write(f"{n}.csv", text) for n, text in case.files().items()}
        entries = [FileEntry(id=n, source="a", label=path.name) for n, path in paths.items()]
        readings = [read_file(entry, InputFile(paths[entry.id], entry.label), read_settings) for entry in entries]
    files = [reading.entry for reading in readings]
    tables = [table for reading in readings for table in reading.records]
    records, context = {"a": concat_tables(tables)} if tables else {}, context_of(program, Reference(), files)
    for days in (convert_all_days(records, context, files), convert_each_day(records, context, files)):
        intervals = [INTERVALS.empty_table(), *(day.intervals().cast(INTERVALS) for day in days if day.has_intervals)]
        case.check(pa.concat_tables(intervals).to_pandas().sort_values(["device_id", "interval_start"]))


@pytest.mark.parametrize("kind", ["mixed runtime", "mixed energy", "register", "states"])
# An example takes four backfills, so shrinking a failure would take many minutes.
@settings(max_examples=max(1, settings().max_examples // 20 - 2), phases=[Phase.generate])
@given(data=st.data())
def test_files_that_come_and_go_backfill_by_backfill_give_what_a_walk_gives(kind, data):
    case = data.draw(cases(kind, hours=36, least_step=60))
    assume(all(len(case.parsed(file)) >= 2 for file in FILES))
    texts, present = case.files(), set()
    arrivals = data.draw(st.permutations(FILES))
    with tempfile.TemporaryDirectory() as folder:
        project = Project(Path(folder)).program(source("a", case.connector, **case.settings))
        for number in [*arrivals, arrivals[0]]:  # at last, the file that came first is removed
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

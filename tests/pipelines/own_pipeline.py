"""Run the public transforms as a user's own Beam pipeline would."""

import json
from uuid import uuid4

import apache_beam as beam
import pandas as pd
import pyarrow.parquet as pq

import quarterhour as qh
from quarterhour.pipelines.api import Gate, ReadRecords, ToIntervals
from quarterhour.pipelines.beam_options import pipeline_options


def run_transforms(project, options=(), between=None):
    """What passed, what was held, and the findings."""
    program, out = qh.open_program(project.folder), project.folder / f"out-{uuid4()}"
    for name in ("passed", "held", "findings"):
        (out / name).mkdir(parents=True)
    with beam.Pipeline(options=pipeline_options(options, threads=2)) as pipeline:
        intervals = pipeline | ReadRecords(program) | ToIntervals(program)
        gated = (intervals | beam.Map(between) if between else intervals) | Gate(program)
        written = [
            getattr(gated, name)
            | name >> beam.Map(lambda rows, to: pq.write_table(rows, to / str(uuid4())), out / name)
            for name in ("passed", "held")
        ]
        saved = gated.findings | beam.Map(
            lambda one: (out / "findings" / str(uuid4())).write_text(one.model_dump_json())
        )
        _ = [*written, saved] | beam.Flatten()  # DaskRunner runs only what leads to the last transform
    if client := getattr(pipeline.result, "client", None):
        client.close()
    passed, held = (
        pd.read_parquet(out / name).sort_values(["device_id", "interval_start", "source"], ignore_index=True)
        for name in ("passed", "held")
    )
    return passed, held, [json.loads(path.read_text()) for path in (out / "findings").iterdir()]

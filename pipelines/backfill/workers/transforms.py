"""The backfill's Beam transforms.

Their elements are small descriptions of tasks. The rows themselves pass between the steps in files in the store. They
use no tagged outputs, state or metrics, because `DaskRunner` lacks those.
"""

from __future__ import annotations

from pathlib import Path

import apache_beam as beam

from quarterhour.pipelines.backfill.workers.convert import Partition, convert_partition, join_summaries
from quarterhour.pipelines.backfill.workers.hold import DayHolds, hold_back
from quarterhour.pipelines.backfill.workers.job import Job, run_task
from quarterhour.pipelines.staging.bundle import Bundle, stage_bundle


class JobTransform(beam.PTransform):
    """A transform whose tasks all load the `Job` that is saved at `job_path`."""

    def __init__(self, job_path: Path) -> None:
        super().__init__()
        self.job_path = job_path


class ReadBundles(JobTransform):
    """Read each bundle of files, and stage its records. Gives the bundles' names."""

    def expand(self, bundles: beam.PCollection[Bundle]) -> beam.PCollection[str]:
        return bundles | beam.Map(run_task, read_bundle, self.job_path).with_output_types(str)


class ConvertDays(JobTransform):
    """Convert each partition, and then join the summaries of each day's partitions. Gives the days."""

    def expand(self, partitions: beam.PCollection[Partition]) -> beam.PCollection[str]:
        convert = beam.Map(run_task, convert_partition, self.job_path).with_output_types(tuple[str, int])
        join = beam.Map(run_task, join_summaries, self.job_path).with_output_types(str)
        return partitions | "ConvertPartition" >> convert | "GroupByDay" >> beam.GroupByKey() | "JoinSummaries" >> join


class HoldBack(JobTransform):
    """Split each day into the intervals that pass and those that are held. Gives the days."""

    def expand(self, days: beam.PCollection[DayHolds]) -> beam.PCollection[str]:
        return days | beam.Map(run_task, hold_back, self.job_path).with_output_types(str)


def read_bundle(bundle: Bundle, job: Job) -> str:
    job.mark_finished(bundle.name, stage_bundle(bundle, job.store, job.program.timezone))
    return bundle.name

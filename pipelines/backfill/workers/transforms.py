"""The backfill's Beam transforms.

Elements are file splits and partition keys. Rows pass between steps in Arrow files in the store, and results in its
work folder. Only `Create`, `Map` and `GroupByKey` are used, which is what `DaskRunner` has.
"""

from __future__ import annotations

from pathlib import Path

import apache_beam as beam

from quarterhour.pipelines.backfill.convert import Partition, collect_day, convert_partition
from quarterhour.pipelines.backfill.hold import Hold, hold_back
from quarterhour.pipelines.backfill.read import read_bundle
from quarterhour.pipelines.backfill.workers.job import attempt
from quarterhour.pipelines.staging.bundle import Bundle


class _OfJob(beam.PTransform):
    def __init__(self, job: Path) -> None:
        super().__init__()
        self.job = job


class ReadBundles(_OfJob):
    def expand(self, bundles: beam.PCollection[Bundle]) -> beam.PCollection[object]:
        return bundles | beam.Map(attempt, read_bundle, self.job)


class ConvertDays(_OfJob):
    def expand(self, partitions: beam.PCollection[Partition]) -> beam.PCollection[object]:
        return (
            partitions
            | "ConvertPartition" >> beam.Map(attempt, convert_partition, self.job).with_output_types(tuple[str, int])
            | "GroupByDay" >> beam.GroupByKey()
            | "CollectDay" >> beam.Map(attempt, collect_day, self.job)
        )


class HoldBack(_OfJob):
    def expand(self, days: beam.PCollection[Hold]) -> beam.PCollection[object]:
        return days | beam.Map(attempt, hold_back, self.job)

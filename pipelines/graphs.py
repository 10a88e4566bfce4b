"""The backfill's Beam graphs.

Elements are file splits and partition keys. Rows pass between steps in Arrow files in the store, and results in its
work folder. Only `Create`, `Map` and `GroupByKey` are used, which is what `DaskRunner` has.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import apache_beam as beam

from quarterhour.pipelines.converting import collect_day, convert_partition, hold_back
from quarterhour.pipelines.reading import read_bundle
from quarterhour.pipelines.tasks import attempt


def read(bundles: Any, job: Path) -> Any:
    return bundles | "ReadBundle" >> beam.Map(attempt, read_bundle, job)


def convert(partitions: Any, job: Path) -> Any:
    return (
        partitions
        | "ConvertPartition" >> beam.Map(attempt, convert_partition, job).with_output_types(tuple[str, int])
        | "GroupByDay" >> beam.GroupByKey()
        | "CollectDay" >> beam.Map(attempt, collect_day, job)
    )


def hold(days: Any, job: Path) -> Any:
    return days | "HoldBack" >> beam.Map(attempt, hold_back, job)

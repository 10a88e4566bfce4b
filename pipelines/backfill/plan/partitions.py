"""Cut a day into ranges of device ids, each small enough for one task to convert in memory."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.pipelines.backfill.plan.sources import SourceOnDay
from quarterhour.pipelines.backfill.run import Run
from quarterhour.pipelines.backfill.workers.convert import BatchAddresses, Partition
from quarterhour.pipelines.backfill.workers.day_folder import DayFolder
from quarterhour.schemas.arrays import as_one_array, concat_tables
from quarterhour.schemas.clock import DAY, QUARTER, day_window, to_day_number
from quarterhour.store.state.segments import SegmentBatch
from quarterhour.store.state.staged import DeviceIdRange
from quarterhour.store.state.tables import write_table

PARTITION_WEIGHT = 700_000  # the records that a partition reads, or the intervals that it makes if those are more
DEVICES_PER_CARRIED_SAMPLE = 256


def prepare_partitions(run: Run, day: date, sources: Sequence[SourceOnDay]) -> list[Partition]:
    """Make the day's work folder, save there the records that carry into the day, and return the day's partitions."""
    day_number, window = to_day_number(day), day_window(day, run.program.timezone)
    folder = DayFolder.of(run.store, day)
    folder.path.mkdir()
    for source in sources:
        if source.carried:
            write_table(folder.carried(source.name), concat_tables(source.carried), durable=False)

    own = {source.name: source.staged.batches(day_number, window) for source in sources}
    neighbouring = {source.name: source.staged.neighbours(day_number, window) for source in sources}
    all_batches = [batch for found in (*own.values(), *neighbouring.values()) for _, batch in found]
    all_carried = [table for source in sources for table in source.carried]
    return [
        Partition(day, number, ids, _addresses_within(ids, own), _addresses_within(ids, neighbouring))
        for number, ids in enumerate(_ranges_of_equal_weight(all_batches, all_carried))
    ]


def _addresses_within(
    ids: DeviceIdRange, batches: Mapping[str, Sequence[tuple[str, SegmentBatch]]]
) -> dict[str, BatchAddresses]:
    """By source, the segment's name and the number of each batch that can have a device in the range."""
    return {
        source: [(segment, batch.number) for segment, batch in found if ids.overlaps(batch)]
        for source, found in batches.items()
    }


def _ranges_of_equal_weight(batches: Sequence[SegmentBatch], carried: Sequence[pa.Table]) -> list[DeviceIdRange]:
    """Cut the device ids into ranges of at most about `PARTITION_WEIGHT`, without reading the batches.

    Each batch's index gives one of its ids and its weight. A device with a carried state gets a whole day of intervals
    though it may have no record on the day, so every 256th such device stands for the intervals of 256 devices.
    """
    ids_and_weights = [(batch.sample_id, batch.weight) for batch in batches]
    step = DEVICES_PER_CARRIED_SAMPLE
    for records in carried:
        ids = pc.unique(as_one_array(records["device_id"])).cast(pa.string()).sort()
        ids_and_weights += [(device_id, step * DAY // QUARTER) for device_id in ids[step::step].to_pylist()]
    total_weight = sum(weight for _, weight in ids_and_weights)
    weight_per_range = total_weight / max(1, math.ceil(total_weight / PARTITION_WEIGHT))
    first_ids, weight_so_far = [""], 0
    for device_id, weight in sorted(ids_and_weights):
        if weight_so_far >= weight_per_range * len(first_ids) and device_id > first_ids[-1]:
            first_ids.append(device_id)
        weight_so_far += weight
    return [DeviceIdRange(low, high) for low, high in zip(first_ids, [*first_ids[1:], None], strict=True)]

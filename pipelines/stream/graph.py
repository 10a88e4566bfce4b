"""The stream's Beam pipeline: tail the journal, parse the messages, and publish the intervals that they change.

The pipeline runs on one thread of this process, so each batch passes through all three steps before the next batch is
read. Every step hands its work to the one `StreamWorker`.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import apache_beam as beam
from apache_beam.io.restriction_trackers import OffsetRange, OffsetRestrictionTracker
from apache_beam.utils.shared import Shared

from quarterhour.pipelines.beam_options import pipeline_options
from quarterhour.pipelines.stream.batches import JournalBatch, ParsedBatch
from quarterhour.pipelines.stream.worker import StreamWorker

RESUME_SECONDS = 5  # the DoFn that tails the journal returns to the runner this often, and is then resumed
RENEW_SECONDS = 600  # the pipeline is replaced this often, since the local runner keeps a little memory per resumption
_END_OF_JOURNAL = sys.maxsize  # a sequence number that no message reaches


def run_graph(worker: StreamWorker) -> None:
    """Run one pipeline after another, until the worker has published its final batch."""
    handle = WorkerHandle(worker)
    try:
        while not worker.is_finished:
            pipeline = beam.Pipeline(options=pipeline_options([], threads=1))
            _ = pipeline | TailJournal(handle, worker.position) | ParseMessages(handle) | PublishIntervals(handle)
            pipeline.run().wait_until_finish()
    except Exception as error:
        raise worker.failure or error from None


class WorkerHandle:
    """A reference to the worker that survives pickling. Beam pickles every DoFn, and a worker has sockets and locks."""

    def __init__(self, worker: StreamWorker) -> None:
        self._shared = Shared()
        self._shared.acquire(lambda: worker)

    @contextmanager
    def use(self) -> Iterator[StreamWorker]:
        """Yield the worker. An exception is kept as the worker's `failure`, since the runner would turn it to text."""
        worker: StreamWorker = self._shared.acquire(_refuse_other_process)
        try:
            yield worker
        except Exception as error:
            worker.failure = error
            raise


def _refuse_other_process() -> NoReturn:
    raise RuntimeError("the stream's pipeline must run in the process that made its worker")


class TailJournal(beam.PTransform):
    """Batches of the messages that follow the sequence number `after`, until the stream stops or is due for renewal."""

    def __init__(self, handle: WorkerHandle, after: int) -> None:
        super().__init__()
        self._handle, self._after = handle, after

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection[JournalBatch]:
        renew_at = time.monotonic() + RENEW_SECONDS
        return begin | beam.Create([self._after]) | beam.ParDo(_TailJournalFn(self._handle, renew_at))


class ParseMessages(beam.PTransform):
    """Turn each batch's messages into records."""

    def __init__(self, handle: WorkerHandle) -> None:
        super().__init__()
        self._handle = handle

    def expand(self, batches: beam.PCollection[JournalBatch]) -> beam.PCollection[ParsedBatch]:
        return batches | beam.Map(_parse, self._handle)


class PublishIntervals(beam.PTransform):
    """Convert and check the intervals that each batch closes or changes, and write them to the store and the outbox."""

    def __init__(self, handle: WorkerHandle) -> None:
        super().__init__()
        self._handle = handle

    def expand(self, batches: beam.PCollection[ParsedBatch]) -> beam.PCollection[None]:
        return batches | beam.Map(_publish, self._handle)


def _parse(batch: JournalBatch, handle: WorkerHandle) -> ParsedBatch:
    with handle.use() as worker:
        return worker.parse(batch)


def _publish(batch: ParsedBatch, handle: WorkerHandle) -> None:
    with handle.use() as worker:
        worker.publish(batch)


class _LaterSequenceNumbers(beam.RestrictionProvider):
    """The work of the splittable DoFn, in Beam's terms: every sequence number after a given one."""

    def initial_restriction(self, after: int) -> OffsetRange:
        return OffsetRange(after + 1, _END_OF_JOURNAL)

    def create_tracker(self, restriction: OffsetRange) -> OffsetRestrictionTracker:
        return OffsetRestrictionTracker(restriction)

    def restriction_size(self, after: int, restriction: OffsetRange) -> int:
        return 1


_TRACKER = beam.DoFn.RestrictionParam(_LaterSequenceNumbers())


class _TailJournalFn(beam.DoFn):
    """A splittable DoFn, which is Beam's form for a source without an end."""

    def __init__(self, handle: WorkerHandle, renew_at: float) -> None:
        self._handle, self._renew_at = handle, renew_at

    @beam.DoFn.unbounded_per_element()  # type: ignore[untyped-decorator]  # mypy does not read Beam
    def process(self, first_after: int, tracker: OffsetRestrictionTracker = _TRACKER) -> Iterator[JournalBatch]:
        after = tracker.current_restriction().start - 1  # past `first_after` once the DoFn has been resumed
        resume_at = time.monotonic() + RESUME_SECONDS
        while time.monotonic() < resume_at:
            with self._handle.use() as worker:
                batch = worker.next_batch(after)
            if batch.has_messages and not tracker.try_claim(batch.last):
                return
            yield batch
            after = batch.last
            if batch.is_final or time.monotonic() > self._renew_at:
                tracker.try_claim(_END_OF_JOURNAL)  # a claim outside the restriction finishes it
                return
        tracker.defer_remainder()

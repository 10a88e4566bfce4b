"""The stream's Beam graph: tail the journal, parse the messages, settle what they change."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from typing import NoReturn, TypeVar

import apache_beam as beam
from apache_beam.io.restriction_trackers import OffsetRange, OffsetRestrictionTracker
from apache_beam.utils.shared import Shared

from quarterhour.pipelines.beam_options import pipeline_options
from quarterhour.pipelines.stream.publish.publisher import Tick
from quarterhour.pipelines.stream.session import Session

RESUME_SECONDS = 5
RENEW_SECONDS = 600  # the local runner keeps a little memory for every resumption
In = TypeVar("In")
Out = TypeVar("Out")


def run_graph(session: Session) -> None:
    shared = Shared()  # Beam pickles its functions, and a session has sockets and locks. So they carry this handle.
    shared.acquire(lambda: session)
    try:
        while not session.is_over:
            pipeline = beam.Pipeline(options=pipeline_options([], threads=1))
            _ = (
                pipeline
                | beam.Create([session.settler.checkpoint.position])
                | "TailJournal" >> beam.ParDo(TailJournal(shared, time.monotonic() + RENEW_SECONDS))
                | "ParseMessages" >> beam.Map(_in_session, shared, Session.parse)
                | "ConvertCheckPublish" >> beam.Map(_in_session, shared, Session.settle)
            )
            pipeline.run().wait_until_finish()
    except Exception as error:
        raise session.failure or error from None


class _Sequences(beam.RestrictionProvider):
    """The messages after a position, without end."""

    def initial_restriction(self, position: int) -> OffsetRange:
        return OffsetRange(position + 1, sys.maxsize)

    def create_tracker(self, restriction: OffsetRange) -> OffsetRestrictionTracker:
        return OffsetRestrictionTracker(restriction)

    def restriction_size(self, position: int, restriction: OffsetRange) -> int:
        return 1


_TRACKER = beam.DoFn.RestrictionParam(_Sequences())


class TailJournal(beam.DoFn):
    def __init__(self, session: Shared, renew_at: float) -> None:
        self._session, self._renew_at = session, renew_at

    @beam.DoFn.unbounded_per_element()  # type: ignore[untyped-decorator]
    def process(self, position: int, tracker: OffsetRestrictionTracker = _TRACKER) -> Iterator[Tick]:
        after, resume_at = tracker.current_restriction().start - 1, time.monotonic() + RESUME_SECONDS
        while time.monotonic() < resume_at:
            tick = _in_session(after, self._session, Session.look)
            if tick.last > after and not tracker.try_claim(tick.last):
                return
            yield tick
            after = tick.last
            if tick.is_final or time.monotonic() > self._renew_at:
                tracker.try_claim(sys.maxsize)  # past the end, which finishes the restriction
                return
        tracker.defer_remainder()


def _in_session(element: In, shared: Shared, method: Callable[[Session, In], Out]) -> Out:
    session = shared.acquire(_elsewhere)
    try:
        return method(session, element)
    except Exception as error:
        session.failure = error  # the runner would wrap it in text
        raise


def _elsewhere() -> NoReturn:
    raise RuntimeError("the stream's graph must run in the process that made its session")

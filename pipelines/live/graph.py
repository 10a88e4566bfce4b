"""The stream's Beam graph: tail the journal, parse the messages, settle what they change."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from quarterhour.pipelines.live.session import Session
from quarterhour.pipelines.live.settler import Tick
from quarterhour.pipelines.runner import import_beam, pipeline_options
from quarterhour.store.disk import unique_name

beam = import_beam()
from apache_beam.io.restriction_trackers import OffsetRange, OffsetRestrictionTracker  # noqa: E402

RESUME_SECONDS = 5
RENEW_SECONDS = 600  # the local runner keeps a little memory for every resumption

# Beam pickles its functions, and a session has sockets and locks. So they carry its name instead.
_SESSIONS: dict[str, Session] = {}


def run_graph(session: Session) -> None:
    name = unique_name()
    _SESSIONS[name] = session
    try:
        while not session.is_over:
            pipeline = beam.Pipeline(options=pipeline_options([], threads=1))
            _ = (
                pipeline
                | beam.Create([session.settler.checkpoint.position])
                | "TailJournal" >> beam.ParDo(TailJournal(name, time.monotonic() + RENEW_SECONDS))
                | "ParseMessages" >> beam.Map(_step, name, Session.parse)
                | "ConvertCheckPublish" >> beam.Map(_step, name, Session.settle)
            )
            pipeline.run().wait_until_finish()
    except Exception as error:
        raise session.failure or error from None
    finally:
        del _SESSIONS[name]


class _Sequences(beam.RestrictionProvider):  # type: ignore[name-defined,misc]
    """The messages after a position, without end."""

    def initial_restriction(self, position: int) -> Any:
        return OffsetRange(position + 1, sys.maxsize)

    def create_tracker(self, restriction: Any) -> Any:
        return OffsetRestrictionTracker(restriction)

    def restriction_size(self, position: int, restriction: Any) -> int:
        return 1


_TRACKER = beam.DoFn.RestrictionParam(_Sequences())


class TailJournal(beam.DoFn):  # type: ignore[name-defined,misc]
    def __init__(self, session: str, renew_at: float) -> None:
        self._session, self._renew_at = session, renew_at

    @beam.DoFn.unbounded_per_element()  # type: ignore[untyped-decorator]
    def process(self, position: int, tracker: Any = _TRACKER) -> Iterator[Tick]:
        after, resume_at = tracker.current_restriction().start - 1, time.monotonic() + RESUME_SECONDS
        while time.monotonic() < resume_at:
            tick = _step(after, self._session, Session.look)
            if tick.last > after and not tracker.try_claim(tick.last):
                return
            yield tick
            after = tick.last
            if tick.is_final or time.monotonic() > self._renew_at:
                tracker.try_claim(sys.maxsize)  # past the end, which finishes the restriction
                return
        tracker.defer_remainder()


def _step(element: Any, name: str, method: Callable[[Session, Any], Any]) -> Any:
    try:
        return method(_SESSIONS[name], element)
    except Exception as error:
        _SESSIONS[name].failure = error  # the runner would wrap it in text
        raise

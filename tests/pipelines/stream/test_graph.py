"""The stream's Beam pipeline, with a stand-in for the worker."""

import apache_beam as beam
import pytest

from quarterhour.pipelines.beam_options import pipeline_options
from quarterhour.pipelines.stream import graph
from quarterhour.pipelines.stream.batches import JournalBatch, ParsedBatch
from quarterhour.schemas.errors import QuarterhourError


class TwoMessagesAtATime:
    """A worker whose journal has six messages."""

    def __init__(self):
        self.position, self.is_finished, self.failure, self.published = 0, False, None, []

    def next_batch(self, after):
        return JournalBatch(after, after + 2, listening_ms=0, is_final=after + 2 == 6)

    def parse(self, batch):
        return ParsedBatch(**vars(batch), by_source={})

    def publish(self, batch):
        self.published.append((batch.after, batch.last))
        self.position, self.is_finished = batch.last, batch.is_final


def test_beam_knows_the_type_of_each_steps_elements():
    handle = graph.WorkerHandle(TwoMessagesAtATime())
    batches = beam.Pipeline(options=pipeline_options([], threads=1)) | graph.TailJournal(handle, after=0)
    assert batches.element_type is JournalBatch
    assert (batches | graph.ParseMessages(handle)).element_type is ParsedBatch


def test_a_renewed_pipeline_goes_on_after_the_last_published_batch(monkeypatch):
    monkeypatch.setattr(graph, "RENEW_SECONDS", -1)  # after every batch
    worker = TwoMessagesAtATime()
    graph.run_graph(worker)
    assert worker.published == [(0, 2), (2, 4), (4, 6)]


def test_the_exception_that_ends_a_step_reaches_the_caller_as_it_was_raised():
    worker, error = TwoMessagesAtATime(), QuarterhourError("the journal cannot be read")

    def fail(batch):
        raise error

    worker.parse = fail
    with pytest.raises(QuarterhourError) as raised:
        graph.run_graph(worker)
    assert raised.value is error

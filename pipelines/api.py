"""Quarterhour as Beam transforms, for a pipeline of your own. `docs/python.md` has an example."""

from quarterhour.pipelines.transforms import Gate, Gated, ReadRecords, ToIntervals

__all__ = ["Gate", "Gated", "ReadRecords", "ToIntervals"]

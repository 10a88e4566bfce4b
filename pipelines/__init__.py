"""The backfill, the stream, and Beam transforms for other pipelines. The public part is `api.py`."""

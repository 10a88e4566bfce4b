"""The backfill and stream graphs, and the steps that they wrap."""

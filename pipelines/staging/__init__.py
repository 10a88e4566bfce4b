"""Read input files, and stage their records in the store by day and device. The backfill and the stream share this."""

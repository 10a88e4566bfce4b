"""From input files to staged records. The backfill and the stream share it."""

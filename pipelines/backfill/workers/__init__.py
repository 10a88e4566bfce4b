"""The steps of the backfill that run on Beam workers, and how they are run."""

"""How the backfill's heavy steps run on Beam workers."""

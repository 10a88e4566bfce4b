"""The Parquet dataset, the run manifest, the MQTT journal and the locks."""

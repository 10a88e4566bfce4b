"""Rules for times that are hours late or early."""

"""The Great Expectations suites, and the gate's verdicts."""

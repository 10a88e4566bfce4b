"""The checks. Each file declares one check's measures, their bounds, and the words for its findings."""

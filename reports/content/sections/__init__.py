"""The sections of a report. Each is worked out from the saved summaries of the days, never from the intervals."""

"""The stream's last step: convert, check and publish the intervals that new messages close or change.

Start with `publisher.py`. A source's *watermark* is the event time up to which its records are taken to have arrived,
and an interval *closes* when the watermark passes its end. The work is done in *blocks*, each an hour of a local day.
All times are in milliseconds since 1970 UTC, unless a name says otherwise.
"""

"""Match topics against MQTT's topic filters."""

from __future__ import annotations

import re

_SHARED_SUBSCRIPTION_PREFIX = re.compile(r"^\$(share/[^/]+|queue)/")
_WILDCARDS = {"+": "[^/]*", "#": ".*"}


def topic_pattern(topic_filter: str) -> re.Pattern[str]:
    """A regular expression whose `fullmatch` accepts the topics that a filter subscribes to.

    For example, `telemetry/+/#` matches `telemetry/a` and `telemetry/a/unit-7`. The prefix of a shared subscription,
    such as `$share/group/`, is not part of the topics that are delivered.
    """
    levels = _SHARED_SUBSCRIPTION_PREFIX.sub("", topic_filter).split("/")
    pattern = "/".join(_WILDCARDS.get(level, re.escape(level)) for level in levels)
    if pattern.endswith("/.*"):  # a final `#` also matches its parent level
        pattern = pattern.removesuffix("/.*") + "(/.*)?"
    return re.compile(pattern, re.DOTALL)

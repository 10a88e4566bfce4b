"""The MQTT topics that the stream publishes to."""

from typing import TypeAlias

INTERVALS_TOPIC_PREFIX = "quarterhour/intervals/"  # the source's name follows
FINDINGS_TOPIC = "quarterhour/findings"

OutgoingMessage: TypeAlias = tuple[str, bytes]  # a topic and a payload

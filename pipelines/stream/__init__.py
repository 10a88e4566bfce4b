"""The stream, which turns MQTT messages into checked intervals as the intervals close.

`main.py` starts two processes. The child, in `broker/`, writes messages to the journal and sends what is in the outbox.
The parent runs the Beam pipeline of `graph.py`, which reads the journal and writes the store and the outbox.
"""

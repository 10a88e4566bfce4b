"""The child process that talks to the MQTT broker.

`process.py` starts the child from the stream's main process. The child runs `loop.py`, which alternates between
`receiving.py` and `sending.py`. Talking to the broker and converting are both mostly Python, so as threads they would
spend their time waiting for the interpreter's lock. The child imports neither NumPy nor Arrow, which keeps it small
and quick to start.
"""

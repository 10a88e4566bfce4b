"""The process that talks to the broker, and the stream's end of it."""

"""The steps of the stream, as plain classes."""

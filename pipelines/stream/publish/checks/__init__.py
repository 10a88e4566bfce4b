"""The checks that the stream runs before a day is over, and the messages that tell subscribers of their findings."""

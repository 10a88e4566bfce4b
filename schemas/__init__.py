"""The models, Arrow schemas, vocabulary and errors that every other package shares."""

"""When a record begins and how long it lasts: times, clock changes and row lengths."""

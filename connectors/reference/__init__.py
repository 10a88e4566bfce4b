"""The program's own tables: enrollment, models and events."""

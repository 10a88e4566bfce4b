"""The program file, as pydantic models. `docs/configuration.md` describes every key."""

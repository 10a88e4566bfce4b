"""`quarterhour explain`: from one interval back to the records, files and lines that it was computed from."""

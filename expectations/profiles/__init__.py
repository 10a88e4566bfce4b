"""The tables that the checks measure, computed from all of the rows."""

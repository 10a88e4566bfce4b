"""What each account has earned.

`performance.py` measures each device in each event. `connected_solutions.py` and `elrp.py` put a price on those rows,
and `table.py` lays the result out.
"""

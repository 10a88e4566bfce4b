"""What each account has earned. `ledger.py` measures, and each program's module prices."""

"""The archive: every version of every input, compressed, and a ledger of their arrivals. It is the system of record."""

"""The ledger and the bills."""

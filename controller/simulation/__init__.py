"""Traffic over time, on the daemon's own ledger and policies."""

"""The single writer: commits, recovery, leadership, start and stop."""

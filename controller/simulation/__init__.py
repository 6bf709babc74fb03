"""The traffic simulator: requests over time, on the daemon's own ledger and policies.

Start with `engine.py`, which is one run. `traffic.py` draws its requests, `failure_process.py` its
cuts, and `tally.py` counts. `experiment.py` repeats runs over policies and loads,
`processes.py` and `cluster.py` spread them over cores and machines, and `checkpoint.py` keeps those
that have finished.
"""

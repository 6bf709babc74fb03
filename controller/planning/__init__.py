"""Design a whole network at once, against the clock. Start at `default.py`.

A method takes a `Job` and returns a `Plan` (`job.py`), and `methods.py` lists them by name. The
default uses `grooming/` where demands share lightpaths and `sites/` where each has its own, and
`papers/` holds the published methods. They all draw up a `Blueprint`, which becomes a plan only
once a ledger has accepted it. `studies/` answers questions about a finished plan, and
`rearrange.py` improves a network that is live. What decides on one request at a time belongs in
`controller/policies`.
"""

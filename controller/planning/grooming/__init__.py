"""Which lightpaths to light, when demands share them. Start at `planner.py`.

Like demands are merged into *commodities*. A *bundle* is a route on which parallel lightpaths may
be lit, and its *level* is those that are. A *flow* is part of a leg along a chain of bundles, and
a commodity's *routing* is the flows that carry it and keep its guarantee. A *design* is a level
for every bundle and a routing for every commodity.

`annealing.py` searches for a cheap design with the moves of `moves.py`, and `blueprints.py` turns
it into connections for the ledger to check. `bound.py` says how far from the best it may be.
`exact.py` is a MILP for small inputs.
"""

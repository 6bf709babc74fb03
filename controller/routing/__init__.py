"""The graph and spectrum algorithms that policies, recovery and planners are built from.

Nothing here changes a ledger or chooses between alternatives by a policy's taste. Start at:

- `paths.py` and `disjoint.py` for shortest and disjoint routes, which `path_cache.py` remembers
- `regeneration.py`, whose `fit` turns a route and a mode into segments with slots (`slots.py`)
- `refusals.py` for why that failed, and `mixes.py` for which line rates to combine
- `survey.py` for a network's weak points
"""

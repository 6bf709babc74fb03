"""Where to regenerate, when each demand has lightpaths of its own.

Start at `choices.py`, which prices one demand for a given set of sites. `selection.py` searches
among those sets, and `model.py` finds the best one exactly. All of them learn what works without a
regenerator from `reach.py`.
"""

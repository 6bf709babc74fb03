"""Whole-network design: heuristics, exact models and search. `methods.plan` is the way in."""

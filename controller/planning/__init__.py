"""Whole-network design: heuristics, exact models and search."""

"""Exercises for a running controller, which see only what its API and the simulator show.

`failures.py` plays a failure story and judges the guarantees. `load.py` offers simulated traffic.
"""

"""How one request is carried: its routes, line rates, slots and protection. No I/O, no clock.

Start at `policy.py`, which says what a policy is, and then read `default/`. `papers/` has the
published methods, and `registry.py` names them all. A policy builds its connection in a `Draft`.
What happens to a connection later is in `changes/` and `recovery/`.
"""

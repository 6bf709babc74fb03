"""The default policy, which the daemon and the simulator use unless told otherwise.

Start at `policy.py`. A request goes down through these modules:

- `schemes` lists the leg plans that would keep its guarantee;
- `candidates` builds each plan as a trial, and keeps the cheapest;
- `router` carries one leg over lit and new lightpaths, which `chains` searches for;
- `rmsa` picks a new lightpath's route, mode and slots, helped by `capacity_loss`;
- `prices` says what capacity is worth in all these choices.

A bare spectrum channel takes none of these steps: `channels` routes it.
"""

from controller.policies.default.policy import DefaultPolicy

__all__ = ["DefaultPolicy"]

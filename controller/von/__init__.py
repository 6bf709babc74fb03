"""Virtual optical networks: choose hosts, and carry each virtual link as a connection."""

from controller.von.job import VonJob, map_von
from controller.von.links import policy_for
from controller.von.placer import Placer
from controller.von.problem import Method, Placement, Query, method_named

__all__ = [
    "Method",
    "Placement",
    "Placer",
    "Query",
    "VonJob",
    "map_von",
    "method_named",
    "policy_for",
]

"""Virtual optical networks: choose hosts, and carry each virtual link as a connection."""

from controller.policies.von.job import VonJob, map_von
from controller.policies.von.links import policy_for
from controller.policies.von.placer import Placer
from controller.policies.von.problem import Method, Placement, Query
from controller.policies.von.validation import check_von, method_named

__all__ = [
    "Method",
    "Placement",
    "Placer",
    "Query",
    "VonJob",
    "check_von",
    "map_von",
    "method_named",
    "policy_for",
]

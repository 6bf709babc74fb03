"""The default policy: the product's best, for the daemon and the simulator alike."""

from controller.policies.default.policy import DefaultPolicy

__all__ = ["DefaultPolicy"]

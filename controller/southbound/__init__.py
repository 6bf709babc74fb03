"""Wanted device configuration, the reconciler and the gNMI driver."""

"""Simulated ROADMs and transponders. Their supported interfaces are gNMI and the bench's RPCs."""

"""Simulated ROADMs and transponders, spoken to over gNMI."""

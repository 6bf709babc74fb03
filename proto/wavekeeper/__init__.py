"""Wavekeeper's gRPC API."""

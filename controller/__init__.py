"""Wavekeeper's implementation. Its supported interfaces are the API and the command line."""

"""The `wavekeeper` command."""

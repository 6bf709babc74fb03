"""Routes, disjoint sets, regenerator placement and mode mixes. No I/O, no clock."""

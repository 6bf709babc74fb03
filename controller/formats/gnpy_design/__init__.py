"""Equip a network from a GNPy library: GNPy designs the lines, and their figures are stored.

Start at `equip.py`. Only `lines.py` imports GNPy, which is an optional extra.
"""

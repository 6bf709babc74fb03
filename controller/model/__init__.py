"""The network, its services, and the ledger that keeps them consistent. No I/O, no clock.

Start with `service.py` (connections, legs and lightpaths) and `network.py`, then `ledger.py`.
What the ledger accepts is in `rules.py`, and the arithmetic of the guarantee in `survival.py`.
`spectrum.py` is the one way to ask what is free, and `reach.py` whether a segment works.
Nothing here searches or chooses: that is for `routing` and `policies`.
"""

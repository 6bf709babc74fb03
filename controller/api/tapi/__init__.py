"""The Transport API 2.1.3, as a translation to and from the use cases.

Start with `routes.py`, which has every URL. A GET walks the tree of `context.py`, whose parts are
`topology.py`, `services.py` and `connections.py`. `requests.py` turns a posted service into a spec.
`paths.py` is path computation, and `notifications.py` the event stream. `terms.py` holds the
standard's names, and `uuids.py` says which UUID stands for what.
"""

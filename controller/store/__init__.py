"""The durable state: named records that one leader changes atomically.

Start with `journal.py`, the interface. `sqlite.py` implements it for a single controller and
`etcd.py` for several. `records.py` says which record holds what, and `backups.py` turns a whole
journal into a snapshot and back.
"""

"""Protobuf messages, to and from the model. Reading people's files is the job of `formats`.

Start with `snapshots.py`, which maps a whole ledger using `networks.py` and `services.py`.
`verification.py` lists everything that is wrong with a snapshot.
"""

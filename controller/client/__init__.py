"""The calling side of the gRPC APIs, for the command line and for drills.

Start with `stubs.py`: its stubs find the leader and repeat a change whose answer was lost.
`errors.py` says what a failed call means. The other modules do the jobs that take several calls.
Nothing here prints, and nothing here imports the daemon.
"""

"""What the daemon serves: gRPC, HTTP, the web page and metrics.

Start with `gate.py`, which every call passes. `handlers/` translates each message to a use case and
back, and `server.py` starts the listeners.
"""

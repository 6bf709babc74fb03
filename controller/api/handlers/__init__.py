"""One function for each RPC. It translates the request for a use case, and the answer back."""

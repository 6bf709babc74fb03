"""The network, its services and the ledger that keeps them consistent. No I/O, no clock."""

"""What the daemon, the simulator and the planner ask of a provisioning policy."""

from typing import Protocol

from controller.model.ledger import Ledger
from controller.model.service import Connection, ConnectionSpec


class Policy(Protocol):
    def provision(self, ledger: Ledger, name: str, spec: ConnectionSpec) -> Connection:
        """Light what a valid spec needs and put the connection, without committing.

        Raises `Refusal`, with the ledger as it was. A policy may keep caches for the ledger's
        topology, so one policy object serves one ledger.
        """
        ...

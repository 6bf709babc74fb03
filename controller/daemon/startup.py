"""Bring the stored services onto the network that the daemon is to run."""

from dataclasses import replace

from controller.changes.network import without
from controller.messages.networks import network_from_proto
from controller.messages.snapshots import contents_of
from controller.model.change import Change
from controller.model.errors import InvalidInput, Reason, Refusal, WavekeeperError
from controller.model.ledger import Ledger
from controller.model.network import Network
from controller.store.records import Stored
from wavekeeper.v1.service_pb2 import Snapshot


class Stranded(WavekeeperError):
    pass


def network_to_run(stored: Stored, given: Network | None) -> Network | None:
    """The given network as it was grown and shrunk at run time, or else the stored one."""
    if not stored.snapshot.HasField("network"):
        return given
    old = network_from_proto(stored.snapshot.network)
    if given is None:
        return old
    given = without(given, stored.operator.removed_nodes, stored.operator.removed_links)
    nodes = set(stored.operator.added_nodes) - {node.id for node in given.nodes}
    links = set(stored.operator.added_links) - {link.id for link in given.links}
    known = nodes | {node.id for node in given.nodes}
    return replace(
        given,
        nodes=(*given.nodes, *(node for node in old.nodes if node.id in nodes)),
        links=(*given.links, *(x for x in old.links if x.id in links and {x.a, x.b} <= known)),
    )


def ledger_on(network: Network, services: Snapshot) -> Ledger:
    """Check every service against a network, as if it were new."""
    ledger = Ledger(network)
    try:
        ledger.apply(contents := contents_of(ledger.topology, services))
        _check_plugged_in(ledger, contents)
    except (InvalidInput, Refusal) as error:
        raise Stranded(
            f"this network would strand a stored service ({error}); "
            "leave out --network and release that service first, or use another --state"
        ) from None
    ledger.commit()
    return ledger


def _check_plugged_in(ledger: Ledger, stored: Change) -> None:
    """The ledger would assign a transponder, but not the one that the customer is plugged into."""
    for name, lightpath in stored.lightpaths.items():
        if lightpath and not lightpath.transponders and ledger.lightpaths[name].transponders:
            raise Refusal(Reason.CONSTRAINT, f"{name} is on none of the inventory's transponders")

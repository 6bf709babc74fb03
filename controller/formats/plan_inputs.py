"""What a plan starts from: an empty network or a saved state, and demands with ids that fit it."""

from controller.formats.documents import reading
from controller.formats.network_files import NetworkSource
from controller.messages.networks import network_to_proto
from controller.messages.snapshots import ledger_of
from controller.model.errors import InvalidInput, Refusal
from controller.model.ledger import Ledger
from controller.model.service import ConnectionSpec
from controller.model.validation import check_known
from wavekeeper.v1 import service_pb2 as pb


def starting_state(network: NetworkSource | None, onto: str | None) -> Ledger:
    if onto is None:
        if network is None:
            raise InvalidInput("--network", "is needed, unless --onto gives a state")
        return Ledger(network.load())
    grown = network_to_proto(network.load()) if network else None
    try:
        with reading(onto, pb.Snapshot) as snapshot:
            if grown:
                snapshot.network.CopyFrom(grown)
            return ledger_of(snapshot)
    except Refusal as refusal:
        raise InvalidInput(onto, f"is not a sound state: {refusal}") from None


def with_fitting_ids(
    wanted: dict[str, ConnectionSpec], base: Ledger, origin: str
) -> dict[str, ConnectionSpec]:
    """Demands that are only numbered go on from the numbers that the state already has."""
    numbered = all(name == f"d{position}" for position, name in enumerate(wanted, 1))
    if numbered and not any(spec.constraints.diverse_from for spec in wanted.values()):
        used = [int(x[1:]) for x in base.connections if x[0] == "d" and x[1:].isdecimal()]
        first = max(used, default=0) + 1
        wanted = {f"d{position}": spec for position, spec in enumerate(wanted.values(), first)}
    known = wanted.keys() | base.connections.keys()
    for name, spec in wanted.items():
        if name in base.connections:
            raise InvalidInput(origin, f"the state already has a connection {name!r}")
        field = f"{origin}, demand {name!r}, diverse_from"
        check_known(field, "connection", spec.constraints.diverse_from, known)
    return wanted

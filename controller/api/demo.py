"""Sample services for any network."""

from contextlib import suppress
from itertools import cycle
from random import Random

from controller.api import connections, vons
from controller.api.call import Call
from controller.daemon.engine import Engine
from controller.model.errors import Refusal
from controller.model.units import to_gbps
from wavekeeper.v1 import controller_pb2 as pb
from wavekeeper.v1 import service_pb2 as services

_CONNECTIONS = 24
_PROTECTIONS = (
    services.Protection(ratio=0.6, scheme=services.SCHEME_SHARED),
    services.Protection(ratio=1, scheme=services.SCHEME_DEDICATED),
    services.Protection(ratio=0.5, scheme=services.SCHEME_MULTIPATH),
    services.Protection(ratio=0.8),
    services.Protection(),
)


async def fill(engine: Engine) -> None:
    """Does nothing once the state has had a service, so that deleted samples stay deleted."""
    log = engine.writer.events
    if engine.writer.ledger.connections or any(e.actor for e in log.backwards_from(log.revision)):
        return
    call, rng, network = Call(engine, "demo"), Random(1), engine.writer.ledger.network
    nodes, gbps = [node.id for node in network.nodes], to_gbps(min(m.mbps for m in network.modes))
    for number, protection in zip(range(1, _CONNECTIONS + 1), cycle(_PROTECTIONS)):
        source, destination = rng.sample(nodes, 2)
        spec = services.ConnectionSpec(
            source=source,
            destination=destination,
            gbps=gbps * rng.choice([0.25, 0.5, 1, 2]),
            protection=protection,
        )
        with suppress(Refusal):
            await connections.create(
                call, pb.CreateConnectionRequest(id=f"demo-{number:02}", spec=spec)
            )
    if len(nodes) >= 6:
        von, hosts = pb.CreateVonRequest(id="demo-von"), rng.sample(nodes, 6)
        for index, (a, b) in enumerate([("a", "b"), ("b", "c"), ("c", "a")]):
            von.spec.nodes.add(id=a, candidates=hosts[index::3])
            von.spec.links.add(a=a, b=b, gbps=gbps, protection=services.Protection(ratio=1))
        with suppress(Refusal):
            await vons.create(call, von)

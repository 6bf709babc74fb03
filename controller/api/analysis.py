"""Handlers for what-if questions."""

from controller.api.call import MAX_LISTED, Call
from controller.daemon import analysis
from controller.daemon.analysis import Copy
from controller.model.errors import InvalidInput
from controller.model.topology import Topology
from controller.model.units import to_gbps
from controller.model.validation import check_known, check_range
from controller.recovery.what_if import Loss
from wavekeeper.v1 import operations_pb2 as pb

_DEFAULT_COUNT = 5
_MAX_COUNT = 50


async def what_if(call: Call, request: pb.WhatIfRequest) -> pb.WhatIfResponse:
    copy, topology = await _copy(call)
    failure = request.failure
    check_known("failure.links", "link", failure.links, topology.links)
    check_known("failure.srlgs", "shared-risk group", failure.srlgs, topology.srlg_risk)
    check_known("failure.nodes", "node", failure.nodes, topology.nodes)
    risks = topology.mask(links=failure.links, srlgs=failure.srlgs, nodes=failure.nodes)
    if not risks:
        raise InvalidInput("failure", "name at least one link, group or node")
    losses = await call.engine.analyst.run(analysis.losses, copy, risks)
    losses.sort(key=lambda loss: loss.protected_mbps - loss.requested_mbps)
    reply = pb.WhatIfResponse(impact=_impact(topology, risks, losses))
    for name, requested, owed, protected, restored in losses[:MAX_LISTED]:
        reply.losses.add(
            connection=name,
            requested_gbps=to_gbps(requested),
            owed_gbps=to_gbps(owed),
            protected_gbps=to_gbps(protected),
            restored_gbps=to_gbps(restored),
        )
    return reply


async def worst(call: Call, request: pb.FindWorstFailuresRequest) -> pb.FindWorstFailuresResponse:
    check_range("count", request.count, 0, _MAX_COUNT)
    (copy, topology), count = await _copy(call), request.count or _DEFAULT_COUNT
    singles, doubles = await call.engine.analyst.run(analysis.worst_failures, copy, count)
    return pb.FindWorstFailuresResponse(
        singles=[_impact(topology, *each) for each in singles],
        doubles=[_impact(topology, *each) for each in doubles],
    )


async def _copy(call: Call) -> tuple[Copy, Topology]:
    return await call.engine.writer.read(
        lambda transaction: (Copy.of(transaction.ledger), transaction.ledger.topology)
    )


def _impact(topology: Topology, risks: int, losses: list[Loss]) -> pb.Impact:
    impact = pb.Impact(
        lost_gbps=to_gbps(analysis.lost_mbps(losses)),
        connections_degraded=sum(loss.protected_mbps < loss.requested_mbps for loss in losses),
        guarantees_broken=sum(loss.protected_mbps < loss.owed_mbps for loss in losses),
    )
    for kind, name in topology.named(risks):
        getattr(impact.failure, f"{kind}s").append(name)
    return impact

"""The whole state at one moment: every service, or the totals."""

from typing import NamedTuple

from controller.daemon.writer import Transaction
from controller.model.service import Connection, Lightpath, State, Von
from controller.model.status import Cause, Status
from controller.model.topology import Topology
from controller.model.units import Mbps
from controller.usecases.call import Call

_TOTALS_WAIT_SECONDS = 0.05


class Export(NamedTuple):
    topology: Topology
    lightpaths: dict[str, Lightpath]
    connections: list[Connection]
    vons: list[Von]
    statuses: dict[str, Status]
    causes: dict[str, Cause | None]
    down_links: list[str]
    revision: int


class Totals(NamedTuple):
    network: str
    policy: str
    revision: int
    connections: dict[State, int]
    vons: int
    lightpaths: int
    cost: float
    watts: float
    requested_mbps: Mbps
    delivered_mbps: Mbps
    guaranteed_mbps: Mbps
    down_links: list[str]
    drained_links: list[str]
    frozen: bool
    device_problems: dict[str, str]
    settled: bool


async def export(call: Call) -> Export:
    status_cache = call.engine.status_cache

    def job(transaction: Transaction) -> Export:
        # The values are immutable, so shallow copies are one consistent state.
        ledger, connections = transaction.ledger, list(transaction.ledger.connections.values())
        statuses = {each.id: status_cache.status(each) for each in connections}
        return Export(
            ledger.spectrum.aged,
            dict(ledger.lightpaths),
            connections,
            list(ledger.vons.values()),
            statuses,
            {each.id: status_cache.cause(each, statuses[each.id]) for each in connections},
            ledger.topology.links_hit(ledger.outage.risks),
            transaction.revision,
        )

    return await call.engine.writer.read(job)


async def totals(call: Call) -> Totals:
    engine, status_cache = call.engine, call.engine.status_cache

    def job(transaction: Transaction) -> Totals:
        ledger, health = transaction.ledger, engine.fleet.health()
        return Totals(
            network=ledger.network.name,
            policy=engine.settings.policy,
            revision=transaction.revision,
            connections=+status_cache.states,
            vons=len(ledger.vons),
            lightpaths=len(ledger.lightpaths),
            cost=ledger.cost,
            watts=ledger.equipment.watts,
            requested_mbps=ledger.requested_mbps,
            delivered_mbps=status_cache.delivered_mbps,
            guaranteed_mbps=status_cache.guaranteed_mbps,
            down_links=ledger.topology.links_hit(ledger.outage.risks),
            drained_links=list(transaction.operator.drained_links),
            frozen=transaction.operator.restoration_frozen,
            device_problems={node: each.problem for node, each in health.items() if each.problem},
            settled=engine.settled,
        )

    await status_cache.catch_up(_TOTALS_WAIT_SECONDS)
    return await engine.writer.read(job)

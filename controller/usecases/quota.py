"""What a tenant has, against what it may have. A booking counts from when it is accepted."""

from collections.abc import Mapping
from typing import NamedTuple

from controller.model.errors import Reason, Refusal
from controller.model.ledger import Ledger
from controller.model.service import ConnectionSpec, VonSpec
from controller.model.units import Mbps, to_gbps
from controller.usecases.call import Call

# A spectrum channel counts as what common transponders put through it: 200 Gb/s in 50 GHz.
_MBPS_PER_MHZ = 4


class Usage(NamedTuple):
    mbps: Mbps
    # A VON is one service, however many links it has.
    services: int


def usage(call: Call, ledger: Ledger) -> Usage:
    connections = [ledger.connections[name] for name in call.visible(ledger.connections)]
    services = sum(not each.von for each in connections) + len(call.visible(ledger.vons))
    return Usage(sum(_counted_mbps(each.spec) for each in connections), services)


def check(call: Call, ledger: Ledger, wanted: Mapping[str, ConnectionSpec | None]) -> None:
    """Refuse to give connections these specs, if that is too much. `None` deletes one."""
    before = [ledger.connections[name].spec for name in wanted if name in ledger.connections]
    after = list(filter(None, wanted.values()))
    more_mbps = sum(map(_counted_mbps, after)) - sum(map(_counted_mbps, before))
    _check_growth(call, ledger, Usage(more_mbps, len(after) - len(before)))


def check_von(call: Call, ledger: Ledger, name: str, spec: VonSpec) -> None:
    old = ledger.vons.get(name)
    before = sum(ledger.connections[each].spec.mbps for each in old.connections) if old else 0
    more_mbps = sum(link.mbps for link in spec.links) - before
    _check_growth(call, ledger, Usage(more_mbps, 0 if old else 1))


def _counted_mbps(spec: ConnectionSpec) -> Mbps:
    return spec.channel.width_mhz * _MBPS_PER_MHZ if spec.channel else spec.mbps


def _check_growth(call: Call, ledger: Ledger, growth: Usage) -> None:
    """A tenant whose quota has been lowered keeps what it has, and may still give some up."""
    quota = call.caller.quota
    if quota.mbps is None and quota.services is None:
        return
    used = usage(call, ledger)
    if quota.services is not None and growth.services > max(0, quota.services - used.services):
        raise Refusal(
            Reason.QUOTA,
            f"this would make {used.services + growth.services} services, "
            f"and the quota is {quota.services}",
        )
    if quota.mbps is not None and growth.mbps > max(0, quota.mbps - used.mbps):
        raise Refusal(
            Reason.QUOTA,
            f"this would make {to_gbps(used.mbps + growth.mbps):.10g} Gb/s, "
            f"and the quota is {to_gbps(quota.mbps):.10g} Gb/s",
        )

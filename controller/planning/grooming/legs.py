"""From the fractional flows of the exact model to legs of whole Mb/s on particular lightpaths."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from controller.model.service import WORKING, ConnectionSpec, Leg, Role, Scheme
from controller.model.survival import covered_risks
from controller.model.topology import Topology
from controller.model.units import Mbps, RiskMask, bits
from controller.planning.grooming.bundle_room import BundleRoom
from controller.planning.job import Job
from controller.planning.milp import Model, Variable, total
from controller.policies.draft import series

# Without this last step the solution is lost, so it may take this long even after the time limit.
_GRACE_SECONDS = 0.5


class Chain(NamedTuple):
    """Bundles in series that a demand may use, as a working leg or a dedicated backup."""

    role: Role
    bundles: tuple[int, ...]
    risks: RiskMask


def whole_legs(
    job: Job,
    chains: Mapping[str, Iterable[Chain]],
    rooms: Mapping[int, Sequence[tuple[str, Mbps]]],
) -> dict[str, list[Leg]]:
    """Legs for each demand, over `rooms`: the lightpaths of each bundle and their free Mb/s.

    Rounding each flow up would overfill a full lightpath, so the amounts are solved for again, as
    integers. Where even that cannot be done, a demand is left out.
    """
    model, riders = Model(), defaultdict(list)
    amounts: dict[str, dict[Chain, Variable]] = {}
    for name, own in chains.items():
        amounts[name] = {chain: model.variable(len(chain.bundles)) for chain in dict.fromkeys(own)}
        _require_guarantee(model, job.base.topology, job.demands[name], amounts[name])
        for chain, amount in amounts[name].items():
            for bundle in chain.bundles:
                riders[bundle].append(amount)
    for bundle, variables in riders.items():
        room, excess = sum(mbps for _, mbps in rooms.get(bundle, ())), model.continuous(cost=1000)
        model.row([*total(variables), (excess, -1)], upper=room)
    solution = model.solve(max(_GRACE_SECONDS, job.clock.left), tolerance=1e-4, nodes=200)
    if not solution.found:
        return {}
    room_on = {bundle: BundleRoom(rooms.get(bundle, ())) for bundle in riders}
    legs: dict[str, list[Leg]] = {name: [] for name in amounts}
    for name, own_amounts in amounts.items():
        for chain, amount in own_amounts.items():
            if mbps := solution.count(amount):
                shares = [room_on[bundle].take(mbps) for bundle in chain.bundles]
                if not all(shares):
                    del legs[name]
                    break
                legs[name] += [Leg(chain.role, *part) for part in series(shares)]
    return legs


def _require_guarantee(
    model: Model, topology: Topology, spec: ConnectionSpec, amounts: Mapping[Chain, Variable]
) -> None:
    working = [chain for chain in amounts if chain.role is WORKING]
    model.row(total(amounts[chain] for chain in working), lower=spec.mbps)
    if spec.protection.scheme is Scheme.DEDICATED:
        model.row(total(amounts[x] for x in amounts if x not in working), lower=spec.owed_mbps)
    exposed = 0
    for chain in working if spec.owed_mbps else ():
        exposed |= chain.risks & covered_risks(topology, spec)
    outcomes = (
        tuple(amount for chain, amount in amounts.items() if not chain.risks >> risk & 1)
        for risk in bits(exposed)
    )
    for survivors in dict.fromkeys(outcomes):
        model.row(total(survivors), lower=spec.owed_mbps)

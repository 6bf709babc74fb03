"""From a design of bundles and commodities to legs of single demands on single lightpaths."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from controller.model.service import SHARED_BACKUP, WORKING, Leg
from controller.model.units import Mbps
from controller.planning.blueprint import Blueprint
from controller.planning.grooming.annealing import GroomingProblem
from controller.planning.grooming.bundle_room import BundleRoom, Shares
from controller.planning.grooming.commodities import Commodity
from controller.planning.grooming.design import DARK, Flow, Routing, Saved
from controller.policies.draft import series


class _DemandFlow(NamedTuple):
    demand: str
    flow: Flow


def add_design(blueprint: Blueprint, problem: GroomingProblem, design: Saved) -> Blueprint:
    """Add a design's lightpaths and legs. A demand for which they cannot be found is left out."""
    flows = [
        each
        for commodity, routing in zip(problem.commodities, design.routings, strict=True)
        for each in _by_demand(commodity, routing)
    ]
    flows.sort(key=lambda each: (each.flow.role is SHARED_BACKUP, -each.flow.mbps))
    riders = defaultdict(list)
    for index, (_, flow) in enumerate(flows):
        for bundle in flow.bundles:
            riders[bundle].append(index)
    shares: dict[tuple[int, int], Shares] = {}
    for bundle, indices in riders.items():
        lightpaths = design.lit.get(bundle, DARK).lightpaths
        blueprint.lightpaths.update((each.id, each) for each in lightpaths)
        rooms = [(each.id, each.mode.mbps) for each in lightpaths]
        rooms += problem.bundles.inherited.get(bundle, [])
        taken = _share_out(rooms, [flows[index].flow for index in indices])
        shares.update(zip([(bundle, index) for index in indices], taken, strict=True))
    legs, failed = defaultdict[str, list[Leg]](list), set()
    for index, (name, flow) in enumerate(flows):
        in_series = [shares[bundle, index] for bundle in flow.bundles]
        if all(in_series):
            legs[name] += [Leg(flow.role, mbps, chain) for mbps, chain in series(in_series)]
        else:
            failed.add(name)
    for name in legs.keys() - failed:
        blueprint.legs[name] = sorted(legs[name], key=lambda leg: leg.role is not WORKING)
    return blueprint


def _by_demand(commodity: Commodity, routing: Routing) -> Iterator[_DemandFlow]:
    """Fill each leg's flows with the members one after another, so that few of them are split."""
    for leg in sorted({flow.leg for flow in routing.flows}):
        members = [(x, x.leg_plans[routing.leg_plan][leg].mbps) for x in commodity.members]
        flows = [(flow, flow.mbps) for flow in routing.flows if flow.leg == leg]
        both = [list(enumerate(mbps for _, mbps in each)) for each in (members, flows)]
        for mbps, (member_index, flow_index) in series(both):
            member, flow = members[member_index][0], flows[flow_index][0]
            bundles = flow.bundles[::-1] if member.reversed else flow.bundles
            yield _DemandFlow(member.name, flow._replace(mbps=mbps, bundles=bundles))


def _share_out(rooms: Sequence[tuple[str, Mbps]], flows: Sequence[Flow]) -> list[Shares]:
    """Put a bundle's flows on its lightpaths, each on as few as will do. Shared backups come last.

    The design counts spare capacity for the bundle as a whole. Where backups that each keep to
    one lightpath would need more than that, the largest are spread over all that have room.
    """
    if len(rooms) == 1:
        return [[(rooms[0][0], flow.mbps)] for flow in flows]
    firm = [flow for flow in flows if flow.role is not SHARED_BACKUP]
    backups = flows[len(firm) :]
    for spread in (0, 1, 2, 4, 8, 16, 32, len(backups)):
        bundle_room = BundleRoom(rooms)
        taken = [bundle_room.take(flow.mbps) for flow in firm]
        taken += [bundle_room.take_evenly(x.mbps, x.protected_risks) for x in backups[:spread]]
        taken += [bundle_room.take(x.mbps, x.protected_risks) for x in backups[spread:]]
        if all(taken):
            break
    return taken

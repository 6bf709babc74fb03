"""From fractional flows to legs of whole Mb/s on particular lightpaths."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from controller.model.service import ConnectionSpec, Leg, Role, Scheme
from controller.model.survival import covered_risks
from controller.model.topology import Topology
from controller.model.units import bits
from controller.planning.job import Job
from controller.planning.milp import Model, Variable, total

# Without this last step a design is lost, so it gets so many seconds even when time is up.
_GRACE = 1.0


class Path(NamedTuple):
    """A chain of spans that a demand may use in one role."""

    role: Role
    spans: tuple[int, ...]
    risks: int


def lay(
    job: Job,
    paths: Mapping[str, Iterable[Path]],
    rooms: Mapping[int, Sequence[tuple[str, int]]],
) -> dict[str, list[Leg]]:
    """Legs for each demand, over `rooms`: the lightpaths of each span and their free Mb/s.

    Rounding each flow up would overfill a full lightpath, so the amounts are solved for again, as
    integers. Where even that cannot be done, a demand is left out.
    """
    model, riders = Model(), defaultdict(list)
    amounts: dict[str, dict[Path, Variable]] = {}
    for name, own in paths.items():
        amounts[name] = {path: model.variable(len(path.spans)) for path in dict.fromkeys(own)}
        _promise(model, job.base.topology, job.demands[name], amounts[name])
        for path, amount in amounts[name].items():
            for span in path.spans:
                riders[span].append(amount)
    for span, variables in riders.items():
        excess = model.continuous(cost=1000)
        model.row([*total(variables), (excess, -1)], upper=sum(r for _, r in rooms.get(span, ())))
    solution = model.solve(max(_GRACE, job.clock.left), tolerance=1e-4, nodes=200)
    left = {span: dict(each) for span, each in rooms.items()}
    legs: dict[str, list[Leg]] = {}
    for name, own_amounts in amounts.items() if solution.found else ():
        parts = [(path, solution.count(amount)) for path, amount in own_amounts.items()]
        taken = [[take(left.get(span, {}), mbps) for span in path.spans] for path, mbps in parts]
        if all(
            bundle or not mbps
            for (_, mbps), each in zip(parts, taken, strict=True)
            for bundle in each
        ):
            legs[name] = [
                Leg(path.role, mbps, lightpaths)
                for (path, _), bundles in zip(parts, taken, strict=True)
                for mbps, lightpaths in series(bundles)
            ]
    return legs


def _promise(
    model: Model, topology: Topology, spec: ConnectionSpec, amounts: Mapping[Path, Variable]
) -> None:
    working = [path for path in amounts if path.role is Role.WORKING]
    model.row(total(amounts[path] for path in working), lower=spec.mbps)
    if spec.protection.scheme in (Scheme.DEDICATED, Scheme.SHARED):
        model.row(total(amounts[p] for p in amounts if p not in working), lower=spec.owed_mbps)
    exposed = 0
    for path in working if spec.owed_mbps else ():
        exposed |= path.risks & covered_risks(topology, spec)
    outcomes = (
        tuple(amount for path, amount in amounts.items() if not path.risks >> risk & 1)
        for risk in bits(exposed)
    )
    for survivors in dict.fromkeys(outcomes):
        model.row(total(survivors), lower=spec.owed_mbps)


def take(left: dict[str, int], mbps: int) -> list[tuple[str, int]]:
    """Book `mbps` on parallel lightpaths: on the fullest that holds it all, or else on few."""
    bundle = []
    while 0 < mbps <= sum(left.values()):
        name = min(left, key=lambda x: (0, left[x]) if left[x] >= mbps else (1, -left[x]))
        bundle.append((name, share := min(mbps, left[name])))
        left[name] -= share
        mbps -= share
    return bundle


def series(bundles: Sequence[Sequence[tuple[str, int]]]) -> Iterable[tuple[int, tuple[str, ...]]]:
    """Bundles in series, split wherever any of them splits."""
    ends = [list(accumulate(mbps for _, mbps in bundle)) for bundle in bundles]
    for low, high in pairwise(sorted({0}.union(*ends))):
        yield (
            high - low,
            tuple(b[sum(x < high for x in e)][0] for b, e in zip(bundles, ends, strict=True)),
        )

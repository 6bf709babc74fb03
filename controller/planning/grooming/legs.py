"""From fractional flows to legs of whole Mb/s on particular lightpaths."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from controller.model.service import SHARED_BACKUP, WORKING, ConnectionSpec, Leg, Role, Scheme
from controller.model.survival import covered_risks
from controller.model.topology import Topology
from controller.model.units import Mbps, RiskMask, bits
from controller.planning.job import Job
from controller.planning.milp import Model, Variable, total
from controller.policies.draft import series

# Without this last step a design is lost, so it gets so many seconds even when time is up.
GRACE = 0.5


class Path(NamedTuple):
    """A chain of spans that a demand may use in one role."""

    role: Role
    spans: tuple[int, ...]
    risks: RiskMask


def lay(
    job: Job,
    paths: Mapping[str, Iterable[Path]],
    rooms: Mapping[int, Sequence[tuple[str, int]]],
) -> dict[str, list[Leg]]:
    """Legs for each demand, over `rooms`: the lightpaths of each span and their free Mb/s.

    Rounding each flow up would overfill a full lightpath, so the amounts are solved for again, as
    integers. Where even that cannot be done, a demand is left out.
    """
    model, topology = Model(), job.base.topology
    amounts: dict[str, dict[Path, Variable]] = {}
    protected_risks: dict[Variable, int] = {}  # the failures that call on each shared backup
    riders = defaultdict(list)
    for name, own in paths.items():
        amounts[name] = {path: model.variable(len(path.spans)) for path in dict.fromkeys(own)}
        exposure = _promise(model, topology, job.demands[name], amounts[name])
        for path, amount in amounts[name].items():
            if path.role is SHARED_BACKUP:
                protected_risks[amount] = exposure & ~path.risks
            for span in path.spans:
                riders[span].append(amount)
    for span, variables in riders.items():
        room, excess = sum(mbps for _, mbps in rooms.get(span, ())), model.continuous(cost=1000)
        risks = {risk for x in variables for risk in bits(protected_risks.get(x, 0))} or {0}
        present = (
            tuple(x for x in variables if protected_risks.get(x, -1) >> r & 1)
            for r in sorted(risks)
        )
        for together in dict.fromkeys(present):
            model.row([*total(together), (excess, -1)], upper=room)
    solution = model.solve(max(GRACE, job.clock.left), tolerance=1e-4, nodes=200)
    if not solution.found:
        return {}
    shelves = {span: Shelf(rooms.get(span, ())) for span in riders}
    legs: dict[str, list[Leg]] = {name: [] for name in amounts}
    wanted = [
        (name, *each) for name, own_amounts in amounts.items() for each in own_amounts.items()
    ]
    for name, path, amount in sorted(wanted, key=lambda each: each[2] in protected_risks):
        if name in legs and (mbps := solution.count(amount)):
            bundles = [shelves[span].take(mbps, protected_risks.get(amount)) for span in path.spans]
            if all(bundles):
                legs[name] += [Leg(path.role, share, chain) for share, chain in series(bundles)]
            else:
                del legs[name]
    return legs


def _promise(
    model: Model, topology: Topology, spec: ConnectionSpec, amounts: Mapping[Path, Variable]
) -> int:
    """Add the rows of a demand's guarantee, and return the failures that hit its working legs."""
    working = [path for path in amounts if path.role is WORKING]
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
    return exposed


@lru_cache(4096)
def _positions(risks: RiskMask) -> list[int]:
    return list(bits(risks))


class Shelf:
    """Parallel lightpaths, and the room on each. Firm legs must come before shared backups."""

    def __init__(self, rooms: Iterable[tuple[str, int]]) -> None:
        self._left = dict(rooms)
        # By lightpath and risk: the Mb/s of shared backups that the failure calls on.
        self._backup_load = {name: defaultdict[int, Mbps](int) for name in self._left}

    def take(self, mbps: Mbps, protected_risks: RiskMask | None = None) -> list[tuple[str, int]]:
        """Book `mbps` on the fullest lightpath that holds it all, or else on few, or not at all."""
        room, shares = self._room(protected_risks), []
        while 0 < mbps <= sum(room.values()):
            name = min(room, key=lambda x: (0, room[x]) if room[x] >= mbps else (1, -room[x]))
            shares.append((name, share := min(mbps, room.pop(name))))
            mbps -= share
        return self._book(shares, protected_risks)

    def take_evenly(self, mbps: Mbps, protected_risks: RiskMask) -> list[tuple[str, Mbps]]:
        """Book a shared backup on all lightpaths, in proportion to their room, or not at all."""
        rooms, shares = self._room(protected_risks), []
        if mbps <= (left := sum(rooms.values())):
            for name, room in rooms.items():
                if room and (share := mbps * room // left):
                    shares.append((name, share))
                    mbps -= share
                left -= room
        return self._book(shares, protected_risks)

    def _room(self, protected_risks: RiskMask | None) -> dict[str, Mbps]:
        room = dict(self._left)
        for name, load in self._backup_load.items() if protected_risks else ():
            if load:
                room[name] -= max([load[risk] for risk in _positions(protected_risks)])
        return room

    def _book(
        self, shares: list[tuple[str, Mbps]], protected_risks: RiskMask | None
    ) -> list[tuple[str, Mbps]]:
        for name, share in shares:
            if protected_risks is None:
                self._left[name] -= share
            else:
                load = self._backup_load[name]
                for risk in _positions(protected_risks):
                    load[risk] += share
        return shares

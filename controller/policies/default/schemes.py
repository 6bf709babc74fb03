"""The ways to keep a guarantee, each as bandwidths on mutually disjoint routes."""

from collections.abc import Iterator

from controller.model.network import Grooming
from controller.model.service import (
    DEDICATED_BACKUP,
    SHARED_BACKUP,
    WORKING,
    ConnectionSpec,
    Role,
    Scheme,
)
from controller.model.units import Mbps, ceil_div

MAX_PATHS = 4

# A role and a bandwidth for each disjoint route.
LegPlan = tuple[tuple[Role, int], ...]


def leg_plans(spec: ConnectionSpec, grooming: Grooming) -> Iterator[LegPlan]:
    """The layouts that a spec allows, those that tend to hold the least capacity first."""
    mbps, owed, scheme = spec.mbps, spec.owed_mbps, spec.protection.scheme
    working = (WORKING, mbps)
    if not owed:
        yield (working,)
        return
    # Working on two routes halves what one failure takes, and with it the backup to be shared.
    half = mbps // 2
    if scheme is Scheme.ANY and grooming is not Grooming.NONE and 0 < half < owed:
        yield (WORKING, mbps - half), (WORKING, half), (SHARED_BACKUP, owed - half)
    # Where nothing can be shared, a dedicated backup costs the same and needs no controller.
    if scheme is Scheme.SHARED or (scheme is Scheme.ANY and grooming is not Grooming.NONE):
        yield working, (SHARED_BACKUP, owed)
    if scheme in (Scheme.DEDICATED, Scheme.ANY):
        yield working, (DEDICATED_BACKUP, owed)
    if scheme in (Scheme.MULTIPATH, Scheme.ANY):
        for paths in range(2, MAX_PATHS + 1):
            for shares in multipath_shares(mbps, owed, paths):
                yield tuple((WORKING, share) for share in shares)


def is_frugal(spec: ConnectionSpec, leg_plan: LegPlan) -> bool:
    """Whether, with the scheme open, it rivals the first layout in holding little capacity."""
    if spec.protection.scheme is not Scheme.ANY:
        return False
    if leg_plan[-1][0] is SHARED_BACKUP:
        return True
    shares = [mbps for _, mbps in leg_plan]
    return len(shares) == 3 and sum(shares) == spec.mbps and shares[0] - shares[1] < 3


def multipath_shares(mbps: Mbps, owed: Mbps, paths: int) -> list[tuple[int, ...]]:
    """Splits that keep `owed` when any one path fails: most on the best path, or even.

    Above a ratio of (paths - 1) / paths they add up to more than `mbps`: overprovisioning.
    """
    splits = []
    least = ceil_div(owed, paths - 1)
    for other in (least, max(least, mbps // paths)):
        splits.append((max(other, mbps - other * (paths - 1)), *[other] * (paths - 1)))
    return list(dict.fromkeys(splits))

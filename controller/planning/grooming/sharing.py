"""What shared backups save: a lightpath sets aside only the most that one failure calls on."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from controller.model.service import SHARED_BACKUP, WORKING, ConnectionSpec
from controller.model.survival import covered_risks
from controller.model.units import bits
from controller.planning.grooming.pricing import Routing
from controller.planning.grooming.spans import Spans


def savings(
    spans: Spans, specs: Sequence[ConnectionSpec], blend: Sequence[tuple[Routing, float]]
) -> dict[int, float]:
    """By span, the Mb/s of shared backups beyond those of the worst failure."""
    backups, exposure = [], Counter[int]()
    for (demand, chains), share in blend:
        for role, mbps, arcs in chains:
            if role is SHARED_BACKUP:
                backups.append((demand, mbps * share, arcs))
    wanted = {demand for demand, _, _ in backups}
    for (demand, chains), _ in blend if backups else ():
        for role, _, arcs in chains if demand in wanted else ():
            if role is WORKING:
                exposure[demand] |= spans.risks(arcs)
    summed = defaultdict[int, float](float)
    calls = defaultdict[int, defaultdict[int, float]](lambda: defaultdict(float))
    for demand, amount, arcs in backups:
        covered = covered_risks(spans.ledger.topology, specs[demand])
        protected_risks = list(bits(exposure[demand] & covered & ~spans.risks(arcs)))
        for span, _ in (spans.arcs[arc] for arc in arcs):
            summed[span] += amount
            for risk in protected_risks:
                calls[span][risk] += amount
    return {span: amount - max(calls[span].values(), default=0) for span, amount in summed.items()}

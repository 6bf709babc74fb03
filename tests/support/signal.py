"""Networks whose reach is decided by signal quality, and a slow way to work that quality out."""

import math
from dataclasses import replace

import numpy as np

from controller.model.network import Band, LinkQuality, Mode, Penalty, Roadm, Transceiver
from tests.support.networks import network, random_network

C, L = Band("C", 191_325_000, 9), Band("L", 186_500_000, 9)


def coherent(gbps, required_db, ghz=50, gbaud=32, **more):
    transceiver = Transceiver(gbaud, required_db, **more)
    cost = (gbps / 25) ** 0.5
    return Mode(
        f"{gbps}G",
        gbps * 1000,
        ghz * 1000,
        math.inf,
        math.inf,
        cost,
        2 * cost,
        9 * cost,
        20 * cost,
        transceiver,
    )


def measured(figures, modes, **settings):
    """`figures` are GSNR by link, such as {"AB": 25, "BC:400": (24, 22)}."""
    bare = network(list(figures), modes, **settings)
    links = (
        replace(link, quality=(LinkQuality(*(db if isinstance(db, tuple) else (db, db))),))
        for link, db in zip(bare.links, figures.values(), strict=True)
    )
    return replace(bare, links=tuple(links))


def random_coherent_network(rng, size=6):
    """Two bands, with figures that have nothing to do with length or with each other."""
    base = random_network(rng, size)

    def equipped(link):
        bands = rng.choice([(), (), ("C",), ("L",)])
        quality = tuple(
            LinkQuality(
                *(rng.uniform(19, 30) for _ in range(2)),
                band,
                dispersion_ps_nm=rng.uniform(0, 5000),
                pmd_ps=rng.uniform(0, 8),
                pdl_db=rng.uniform(0, 1),
            )
            for band in bands or "CL"
        )
        return replace(link, bands=bands, quality=quality)

    tables = {
        "dispersion_penalties": (Penalty(2000, 0), Penalty(9000, 1)),
        "pmd_penalties": (Penalty(14, 0.5),),
        "pdl_penalties": (Penalty(1, 0.2), Penalty(2.5, 1.5)),
    }
    modes = (
        replace(coherent(10, 15, 25, 20), min_mhz=186_550_000),
        coherent(40, 17, 50, 32, **tables),
        coherent(100, 20, 75, 60, tx_osnr_db=35, **tables),
    )
    return replace(
        base,
        nodes=tuple(replace(n, roadm=rng.choice([None, Roadm(33, 2, 0.7)])) for n in base.nodes),
        links=tuple(map(equipped, base.links)),
        modes=modes,
        slots=18,
        bands=(C, L),
        interference=(),
        system_margin_db=1,
    )


def propagated(net, mode, route, band):
    """The worse direction's GSNR and margin: follow the signal's share of the channel's power."""
    links = [next(x for x in net.links if x.id == name) for name in route.links]
    if any(link.bands and band not in link.bands for link in links):
        return -math.inf, -math.inf
    given = [next(q for q in link.quality if q.band in (band, "")) for link in links]
    roadms = [next(n for n in net.nodes if n.id == name).roadm or net.roadm for name in route.nodes]
    transceiver, gsnrs = mode.transceiver, []
    k = transceiver.gbaud / 12.5
    for forward in (True, False):
        signal = 1.0
        for link, start, each in zip(links, route.nodes, given, strict=False):
            db = each.gsnr_db if (link.a == start) == forward else each.reverse_gsnr_db
            signal /= 1 + k * 10 ** (-db / 10)
        ends = sum(10 ** (-roadms[end].add_drop_osnr_db / 10) / 2 for end in (0, -1))
        noise = (1 - signal) / signal / k + ends + 10 ** (-transceiver.tx_osnr_db / 10)
        gsnrs.append(-10 * math.log10(noise))
    penalty = 0.0
    for table, value in (
        (transceiver.dispersion_penalties, sum(each.dispersion_ps_nm or 0 for each in given)),
        (transceiver.pmd_penalties, math.hypot(*(each.pmd_ps or 0 for each in given + roadms))),
        (transceiver.pdl_penalties, math.hypot(*(each.pdl_db or 0 for each in given + roadms))),
    ):
        if table:
            penalty += np.interp(value, *zip((0, 0), *table, strict=True), right=math.inf)
    return min(gsnrs), min(gsnrs) - penalty - transceiver.required_gsnr_db - net.system_margin_db


def failing_segments(ledger):
    """Those that straddle two bands of nine slots, are mistuned, or lack the GSNR."""
    net, failing = ledger.network, []
    for lightpath in ledger.lightpaths.values():
        mode, width = lightpath.mode, net.width(lightpath.mode)
        for segment in lightpath.segments:
            index, slot = divmod(segment.first_slot, 9)
            band = net.bands[index]
            centre_mhz = band.start_mhz + (slot + width / 2) * net.slot_mhz
            margin_db = propagated(net, mode, segment.route, band.id)[1]
            if slot + width > 9 or centre_mhz < mode.min_mhz or margin_db < -1e-6:
                failing.append((lightpath.id, segment))
    return failing

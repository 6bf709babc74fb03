"""What the fibres, amplifiers and ROADMs do to a coherent signal.

The controller has its own account of this. This one follows the signal link by link, in the one
direction that it travels, and knows of loss that has been added since the network was described.
Noise is given in 0.1 nm, as a share of the signal's power.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from southbound_sim.hardware import Band, Fibre, Hardware
from wavekeeper.v1 import network_pb2 as pb

_REFERENCE_HZ = 12.5e9
# What the comments of network.proto say about unset fields.
_USUAL_LINE = pb.LineDesign(
    span_km=100, loss_db_per_km=0.2, noise_figure_db=7, launch_dbm=0, dispersion_ps_nm_km=16.7
)
_USUAL_ROADM = pb.Roadm(add_drop_osnr_db=38, pmd_ps=0, pdl_db=0)
_USUAL_TX_OSNR_DB = 40.0


class Reception(NamedTuple):
    gsnr_db: float
    # Above what the receiver needs with its penalties. The system margin is the planner's caution,
    # and no concern of a receiver's.
    margin_db: float


class _Crossing(NamedTuple):
    noise: float
    dispersion_ps_nm: float
    pmd_ps: float
    pdl_db: float


def receive(hardware: Hardware, mode: pb.Mode, band: Band, fibres: Sequence[Fibre]) -> Reception:
    line = pb.LineDesign()
    for settings in (_USUAL_LINE, hardware.network.line, band.line):
        line.MergeFrom(settings)
    crossings = [_cross(hardware.links[f.link], f.end, mode, band.id, line) for f in fibres]
    nodes = [fibres[0].start, *(fibre.end for fibre in fibres)]
    roadms = [_roadm(hardware, node) for node in nodes]

    # Amplifiers hold the channel's total power, so noise displaces signal.
    widths, signal_share = mode.gbaud * 1e9 / _REFERENCE_HZ, 1.0
    for fibre, crossing in zip(fibres, crossings, strict=True):
        added_loss = _linear(hardware.added_loss_db.get(fibre.link, 0.0))
        signal_share /= 1 + widths * crossing.noise * added_loss
    noise = (1 / max(signal_share, 1e-30) - 1) / widths
    noise += sum(_linear(-roadms[end].add_drop_osnr_db) / 2 for end in (0, -1))
    noise += _linear(-(mode.tx_osnr_db if mode.HasField("tx_osnr_db") else _USUAL_TX_OSNR_DB))
    gsnr_db = -10 * math.log10(noise)

    passed: list[_Crossing | pb.Roadm] = [*crossings, *roadms]
    penalty_db = (
        _penalty(mode.dispersion_penalties, sum(each.dispersion_ps_nm for each in crossings))
        + _penalty(mode.pmd_penalties, math.hypot(*(each.pmd_ps for each in passed)))
        + _penalty(mode.pdl_penalties, math.hypot(*(each.pdl_db for each in passed)))
    )
    return Reception(gsnr_db, gsnr_db - penalty_db - mode.required_gsnr_db)


def _roadm(hardware: Hardware, node: str) -> pb.Roadm:
    roadm = pb.Roadm()
    for settings in (_USUAL_ROADM, hardware.network.roadm, hardware.nodes[node].roadm):
        roadm.MergeFrom(settings)
    return roadm


def _cross(link: pb.Link, end: str, mode: pb.Mode, band: str, line: pb.LineDesign) -> _Crossing:
    shape = mode.gbaud, mode.width_ghz
    known = pb.LinkQuality(
        dispersion_ps_nm=line.dispersion_ps_nm_km * link.km, pmd_ps=0.04 * math.sqrt(link.km)
    )
    noise = _gaussian_noise(line, link.km, *shape)
    # The figure for this shape, or else for any shape, or else for the nearest one.
    candidates = sorted(
        (each for each in link.quality if each.band in ("", band)),
        key=lambda each: (
            (each.gbaud, each.width_ghz) not in (shape, (0, 0)),
            abs(each.gbaud - mode.gbaud),
            abs(each.width_ghz - mode.width_ghz),
            not each.band,
        ),
    )
    if candidates:
        known.MergeFrom(candidates[0])
        backwards = end == link.a and known.HasField("reverse_gsnr_db")
        given = _linear(-(known.reverse_gsnr_db if backwards else known.gsnr_db))
        estimate_for_its_shape = (
            _gaussian_noise(line, link.km, known.gbaud, known.width_ghz) if known.gbaud else noise
        )
        noise *= given / estimate_for_its_shape
    return _Crossing(noise, known.dispersion_ps_nm, known.pmd_ps, known.pdl_db)


def _gaussian_noise(line: pb.LineDesign, km: float, gbaud: float, width_ghz: float) -> float:
    """The incoherent GN model (Poggiolini 2012), with 4.8 THz of equal channels lit."""
    spans = max(1, math.ceil(round(km / line.span_km, 7)))
    metres, watts, baud = 1000 * km / spans, _linear(line.launch_dbm - 30), gbaud * 1e9
    alpha = line.loss_db_per_km / (10_000 * math.log10(math.e))
    beta2 = line.dispersion_ps_nm_km * 1.2754e-27
    gamma = 1.27e-3

    # A booster lifts the channel from -20 dBm, and an amplifier of at least 10 dB ends each span.
    inputs = [1e-5] + [watts / max(10.0, math.exp(alpha * metres))] * spans
    spontaneous = _linear(line.noise_figure_db) * 6.62607015e-34 * 193.4e12 * _REFERENCE_HZ
    effective = (1 - math.exp(-alpha * metres)) / alpha
    comb_hz = baud * max(1.0, 4800 / width_ghz) ** (gbaud / width_ghz)
    density = 8 / 27 * (gamma * effective) ** 2 * (watts / baud) ** 3 * alpha / (math.pi * beta2)
    density *= math.asinh(math.pi**2 / 2 * beta2 / alpha * comb_hz**2)
    return sum(spontaneous / power for power in inputs) + spans * density * _REFERENCE_HZ / watts


def _penalty(table: Sequence[pb.Penalty], value: float) -> float:
    for low, high in pairwise([pb.Penalty(), *table]):
        if low.up_to < high.up_to >= round(value, 9):
            return low.db + (high.db - low.db) * (value - low.up_to) / (high.up_to - low.up_to)
    return math.inf if table and value else 0.0


def _linear(db: float) -> float:
    return math.pow(10, db / 10)

"""The signal quality of what is lit, by the network's figures."""

from collections.abc import Iterator
from typing import NamedTuple

from controller.model.ledger import Ledger
from controller.model.service import Lightpath, Segment
from controller.model.signal_quality import SignalQuality


class SegmentMargin(NamedTuple):
    lightpath: Lightpath
    segment: Segment
    quality: SignalQuality


def margins(ledger: Ledger) -> Iterator[SegmentMargin]:
    """Of every segment whose mode has a required GSNR."""
    for lightpath in ledger.lightpaths.values():
        reach = ledger.topology.reach[lightpath.mode.id]
        for segment in lightpath.segments:
            if quality := reach.quality(segment.route.fibres, segment.first_slot):
                yield SegmentMargin(lightpath, segment, quality)

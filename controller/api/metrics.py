"""The state as Prometheus gauges. A scrape reads totals, and never waits for the writer."""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from controller.daemon.leadership import Daemon
from controller.model.service import State


class StateCollector(Collector):
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon

    def collect(self) -> Iterator[Metric]:
        engine = self._daemon.engine
        yield GaugeMetricFamily("wavekeeper_leader", "1 while leading and ready.", bool(engine))
        if engine is None:
            return
        ledger, board = engine.writer.ledger, engine.board
        states = GaugeMetricFamily("wavekeeper_connections", "By state.", labels=["state"])
        for state in State:
            states.add_metric([state.value], board.states[state])
        yield states
        bandwidth = GaugeMetricFamily(
            "wavekeeper_bandwidth_gbps", "Over all connections.", labels=["kind"]
        )
        bandwidth.add_metric(["requested"], ledger.requested_mbps / 1000)
        bandwidth.add_metric(["delivered"], board.delivered_mbps / 1000)
        bandwidth.add_metric(["guaranteed"], board.guaranteed_mbps / 1000)
        yield bandwidth
        down = ledger.topology.links_hit(ledger.outage.risks)
        yield GaugeMetricFamily("wavekeeper_links_down", "Links without signal.", len(down))

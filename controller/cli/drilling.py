"""Runs a drill: makes each step's faults, and measures delivery until the controller settles."""

import time
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import dataclass

from controller.cli.bench import Bench, inspect
from controller.cli.client import Controller, export
from controller.model.errors import InvalidInput
from controller.model.validation import check_count, check_known, check_range
from wavekeeper.v1 import simulator_pb2 as sim
from wavekeeper.v1.controller_pb2 import DeleteConnectionRequest
from wavekeeper.v1.drill_pb2 import Drill, DrillStep
from wavekeeper.v1.network_pb2 import Network
from wavekeeper.v1.operations_pb2 import GetStatusRequest

MAX_STEPS = 10_000
_GRACE_SECONDS = 2.0
_SAMPLE_SECONDS = 0.01
# A step ends once the controller has been settled for a moment, or after this long.
_QUIET_SECONDS = 0.3
_STEP_SECONDS = 120.0
_ROUNDING = 1e-6


@dataclass
class Record:
    gbps: float
    owed: float
    lowest: float
    # Seconds below the full bandwidth, and below the guarantee.
    degraded: float = 0.0
    short: float = 0.0


def play(drill: Drill, controller: Controller, bench: Bench) -> tuple[dict[str, Record], list[str]]:
    """Each service's record, and what broke. It leaves everything as it found it."""
    plant = inspect(bench)
    existing = {connection.id for connection in export(controller).connections}
    _check(drill, plant.network, existing | {request.id for request in drill.connections})
    grace = drill.grace_seconds if drill.HasField("grace_seconds") else _GRACE_SECONDS
    with ExitStack() as undo:
        for index, request in enumerate(drill.connections):
            try:
                name = controller.CreateConnection(request).connection.id
            except InvalidInput as error:
                field = "id" if error.field == "id" else f"spec.{error.field}"
                raise InvalidInput(f"connections[{index}].{field}", error.problem) from None
            if name not in existing:
                existing.add(name)
                undo.callback(controller.DeleteConnection, DeleteConnectionRequest(id=name))
        undo.callback(_mend, bench, plant)
        specs = {connection.id: connection.spec for connection in export(controller).connections}
        records = {
            n: Record(s.gbps, round(s.gbps * s.protection.ratio, 6), s.gbps)
            for n, s in specs.items()
        }
        faults = []
        for number, step in enumerate(drill.steps, 1):
            _inject(bench, plant.network, step)
            short, arriving = _watch(controller, bench, records, grace)
            faults += [
                f"Step {number}: {name} was below its guarantee for {seconds:.1f} s."
                for name, seconds in sorted(short.items())
                if seconds > grace
            ]
            faults += [
                f"Step {number}: {name} has {arriving[name]:g} Gb/s, not the {gbps:g} expected."
                for name, gbps in sorted(step.expect.items())
                if arriving[name] < gbps - _ROUNDING
            ]
    return records, faults


def _check(drill: Drill, network: Network, connections: set[str]) -> None:
    check_count("steps", drill.steps, 1, MAX_STEPS)
    check_range("grace_seconds", drill.grace_seconds, 0, _STEP_SECONDS / 2)
    if any(request.validate_only for request in drill.connections):
        raise InvalidInput("connections", "a drill cannot watch a dry run")
    parts = {name for link in network.links for name in (link.id, *link.srlgs)}
    nodes = {node.id for node in network.nodes}
    for index, step in enumerate(drill.steps):
        check_known(f"steps[{index}]", "link or group", [*step.cut, *step.repair], parts)
        check_known(f"steps[{index}]", "node", [*step.fail, *step.revive, *step.reboot], nodes)
        check_known(f"steps[{index}].expect", "connection", step.expect, connections - {""})


def _inject(bench: Bench, network: Network, step: DrillStep) -> None:
    def links(names: set[str]) -> list[str]:
        return [link.id for link in network.links if names & {link.id, *link.srlgs}]

    if step.repair:
        bench.RepairLinks(sim.RepairLinksRequest(links=links(set(step.repair))))
    if step.cut:
        bench.CutLinks(sim.CutLinksRequest(links=links(set(step.cut))))
    for node in (*step.revive, *step.fail):
        bench.SetDeviceFault(sim.SetDeviceFaultRequest(node=node, failed=node in step.fail))
    for node in step.reboot:
        bench.RebootDevice(sim.RebootDeviceRequest(node=node))


def _watch(
    controller: Controller, bench: Bench, records: dict[str, Record], grace: float
) -> tuple[dict[str, float], dict[str, float]]:
    """For how long each service was below its guarantee, and what arrives in the end."""
    short: dict[str, float] = defaultdict(float)
    started = busy = last = time.monotonic()
    while True:
        measured = bench.MeasureDelivery(sim.MeasureDeliveryRequest()).gbps
        arriving = {name: measured.get(name, 0.0) for name in records}
        now = time.monotonic()
        elapsed, last = now - last, now
        for name, record in records.items():
            record.lowest = min(record.lowest, arriving[name])
            record.degraded += elapsed * (arriving[name] < record.gbps - _ROUNDING)
            if arriving[name] < record.owed - _ROUNDING:
                record.short += elapsed
                short[name] += elapsed
                busy = now if short[name] <= grace else busy  # not yet judged
        if not controller.GetStatus(GetStatusRequest()).settled:
            busy = now
        if now - busy > _QUIET_SECONDS or now - started > _STEP_SECONDS:
            return short, arriving
        time.sleep(_SAMPLE_SECONDS)


def _mend(bench: Bench, before: sim.InspectPlantResponse) -> None:
    now = inspect(bench)
    if cut := set(now.cut_links) - set(before.cut_links):
        bench.RepairLinks(sim.RepairLinksRequest(links=sorted(cut)))
    for node, device in now.devices.items():
        if device.failed and not before.devices[node].failed:
            bench.SetDeviceFault(sim.SetDeviceFaultRequest(node=node, failed=False))

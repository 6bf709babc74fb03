"""What carries the services, as T-API connections with their routes and end points.

Each service has a top connection, with a route for each leg. Each lightpath is a lower connection.
A route lists the connection end points (CEPs) that it passes: one at each customer, transponder and
regenerator, and one at each end of each link.
"""

from collections.abc import Iterator
from typing import NamedTuple

from controller.api.restconf.tree import Json
from controller.api.tapi import terms
from controller.api.tapi.services import client_end, leg_names, qualifier_at, states_of
from controller.api.tapi.uuids import (
    EdgePoint,
    counterpart,
    lightpath_uuid,
    places_of,
    service_uuid,
)
from controller.model.service import RESTORATION, WORKING, Leg, Lightpath, State
from controller.model.survival import configured_mbps, leg_start
from controller.model.topology import Topology
from controller.usecases.browse import LightpathReport
from controller.usecases.reports import ConnectionReport


class _Stop(NamedTuple):
    """An edge point that a lightpath passes, and its first slot there."""

    where: EdgePoint
    first_slot: int


class Connections:
    """Serves one reply. Many legs ride one lightpath, so its end points are worked out once."""

    def __init__(self, topology: Topology) -> None:
        self._network = topology.network
        self._places = places_of(topology)
        self._references: dict[str, list[Json]] = {}

    def top(self, report: ConnectionReport) -> Json:
        connection, spec = report.connection, report.connection.spec
        ends = [client_end(self._places, connection, node) for node in spec.ends]
        return {
            "uuid": counterpart(service_uuid(connection.id)),
            "name": terms.names({"CONNECTION_NAME": connection.id}),
            "layer-protocol-name": terms.layer_of(spec),
            "direction": terms.direction(spec.unidirectional),
            **states_of(report.status.state),
            "connection-end-point": ends,
            "lower-connection": [
                {"connection-uuid": lightpath_uuid(name)} for name in connection.lightpaths
            ],
            "route": [
                self._route(report, number, leg, ends)
                for number, leg in enumerate(connection.legs, 1)
            ],
        }

    def lower(self, report: LightpathReport) -> Json:
        lightpath, passed = report.lightpath, self._references_along(report.lightpath)
        mode = {"MODE": lightpath.mode.id} if lightpath.mode.id else {}
        return {
            "uuid": lightpath_uuid(lightpath.id),
            "name": terms.names({"CONNECTION_NAME": lightpath.id, **mode}),
            "layer-protocol-name": terms.PHOTONIC,
            "direction": terms.direction(lightpath.unidirectional),
            **terms.states(report.working, report.installed),
            "connection-end-point": [passed[0], passed[-1]],
            "route": [{"local-id": "1", "connection-end-point": passed}],
        }

    def client_end_point(self, report: ConnectionReport, node: str) -> Json:
        spec = report.connection.spec
        reference = client_end(self._places, report.connection, node)
        qualifier = qualifier_at(spec, terms.SIDES[spec.ends.index(node)])
        return _end_point(reference, terms.layer_of(spec), qualifier) | states_of(
            report.status.state
        )

    def optical_end_points(self, report: LightpathReport, where: EdgePoint) -> Iterator[Json]:
        lightpath = report.lightpath
        qualifier = terms.NMC if where.link or lightpath.channel_of else terms.OTSI
        for stop, reference in zip(
            _stops(lightpath), self._references_along(lightpath), strict=True
        ):
            if stop.where == where:
                band = self._network.band_mhz(lightpath.mode, stop.first_slot)
                yield {
                    **_end_point(reference, terms.PHOTONIC, qualifier),
                    **terms.states(report.working, report.installed),
                    "tapi-photonic-media:media-channel-connection-end-point-spec": {
                        "media-channel": {"occupied-spectrum": terms.spectrum_band(*band)}
                    },
                }

    def _route(self, report: ConnectionReport, number: int, leg: Leg, ends: list[Json]) -> Json:
        passed, at = [], leg_start(report.connection, leg, report.lightpaths)
        for lightpath in (report.lightpaths[name] for name in leg.lightpaths):
            passed += self._references_along(lightpath)[:: 1 if lightpath.ends[0] == at else -1]
            at = lightpath.far_end(at)
        if len(set(leg.lightpaths)) < len(leg.lightpaths):  # a list may hold each only once
            passed = list({id(each): each for each in passed}.values())
        current = "CURRENT" if _carries_traffic(report, leg) else "NOT_CURRENT"
        return {
            "local-id": str(number),
            "name": terms.names(leg_names(report.connection.spec, leg)),
            "resilience-route-pac": {
                "priority": "0" if leg.role is WORKING else "1",
                "route-state": f"tapi-connectivity:ROUTE_STATE_{current}",
            },
            "connection-end-point": passed
            if leg.protects_lightpath
            else [ends[0], *passed, ends[1]],
        }

    def _references_along(self, lightpath: Lightpath) -> list[Json]:
        if lightpath.id not in self._references:
            self._references[lightpath.id] = [
                self._places.end_point(stop.where, "lightpath", lightpath.id, str(number))
                for number, stop in enumerate(_stops(lightpath))
            ]
        return self._references[lightpath.id]


def _stops(lightpath: Lightpath) -> Iterator[_Stop]:
    for segment in lightpath.segments:
        nodes, first_slot = segment.route.nodes, segment.first_slot
        yield _Stop(EdgePoint(nodes[0]), first_slot)
        for index, link in enumerate(segment.route.links):
            for node in nodes[index : index + 2]:
                yield _Stop(EdgePoint(node, link=link), first_slot)
        yield _Stop(EdgePoint(nodes[-1]), first_slot)


def _end_point(reference: Json, layer: str, qualifier: str) -> Json:
    parent = dict(reference)
    return {
        "uuid": parent.pop("connection-end-point-uuid"),
        "layer-protocol-name": layer,
        "layer-protocol-qualifier": qualifier,
        "parent-node-edge-point": parent,
    }


def _carries_traffic(report: ConnectionReport, leg: Leg) -> bool:
    if report.status.state in (State.SCHEDULED, State.PROVISIONING, State.DOWN):
        return False
    if not report.dark:
        return leg.role in (WORKING, RESTORATION) or leg.active
    dark = set(report.dark)
    working = (x for x in report.connection.legs if x.role is WORKING)
    needed = leg.role is WORKING or any(dark.intersection(x.lightpaths) for x in working)
    return needed and configured_mbps(leg) > 0 and dark.isdisjoint(leg.lightpaths)

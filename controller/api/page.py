"""What the web page needs beside the API. These routes are not for other programs."""

import grpc
from aiohttp import web

from controller.access.tokens import Role
from controller.api.gate import Gate
from controller.api.json_api import credentials_of, guarded, json_response, read_message
from controller.daemon.errors import WrongState
from controller.daemon.events import EventKind
from controller.daemon.writer import Transaction
from controller.model.network import Network
from controller.model.validation import check_known
from controller.reports.plan_drawings import positions
from controller.usecases import state
from controller.usecases.call import refuse_tenants
from wavekeeper.v1 import simulator_pb2, simulator_pb2_grpc
from wavekeeper.v1.operations_pb2 import Failure


class Page:
    def __init__(self, gate: Gate) -> None:
        self._gate = gate
        self._laid_out: tuple[Network, object] | None = None

    def routes(self) -> list[web.RouteDef]:
        handlers = {"layout": self._positions, "load": self._load, "spectrum": self._spectrum}
        handlers |= {"cut": self._inject_fault, "repair": self._inject_fault}
        return [
            web.post(f"/ui/{name}", guarded(self._gate, each)) for name, each in handlers.items()
        ]

    async def _positions(self, request: web.Request) -> web.Response:
        engine = self._gate.daemon.leading()
        network = engine.writer.ledger.network
        if not self._laid_out or self._laid_out[0] is not network:
            # Without coordinates it is a search, which must not hold up the event loop.
            placed = all(None not in (node.latitude, node.longitude) for node in network.nodes)
            found = positions(network) if placed else await engine.analyst.run(positions, network)
            self._laid_out = network, {node: list(map(float, at)) for node, at in found.items()}
        role = self._gate.admit(credentials_of(request)).role
        may_cut = bool(engine.devices.child and role is Role.OPERATOR)
        return json_response(
            {"positions": self._laid_out[1], "may_cut": may_cut, "role": role.value}
        )

    async def _load(self, request: web.Request) -> web.Response:
        """How full each link is. To a tenant they all look dark."""
        ledger = self._gate.daemon.leading().writer.ledger
        hidden = self._gate.admit(credentials_of(request)).role is Role.TENANT
        use = [0 if hidden else ledger.spectrum.use(x.fibre) for x in ledger.topology.hops[::2]]
        return json_response({"use": use, "nodes": len(ledger.network.nodes)})

    async def _spectrum(self, request: web.Request) -> web.Response:
        by_link = await self._gate.run("PageSpectrum", credentials_of(request), state.channels)
        links = (await read_message(request, Failure)).links
        return json_response(
            [
                {
                    "id": each.lightpath,
                    "mode": each.mode,
                    "first": each.first_slot,
                    "slots": each.slots,
                }
                for link in links
                for each in by_link.get(link, ())
            ]
        )

    async def _inject_fault(self, request: web.Request) -> web.Response:
        """Cut or repair a link in the bundled simulator. The controller still learns by alarms."""
        refuse_tenants(caller := self._gate.admit(credentials_of(request), changing=True))
        engine, verb = self._gate.daemon.leading(), request.path.rpartition("/")[2]
        devices, links = engine.devices, (await read_message(request, Failure)).links[:1]
        if not devices.child:
            raise WrongState("fibres can be cut only in the bundled simulator")
        check_known("links", "link", links, engine.writer.ledger.topology.links)

        def note(transaction: Transaction) -> None:
            for link in links:
                transaction.note(EventKind.OPERATION, link, f"{verb} in the simulator")

        await engine.changes.make(note, caller.name)
        options = [("grpc.enable_http_proxy", 0)]
        if devices.credentials:
            channel = grpc.aio.secure_channel(devices.address, devices.credentials, options)
        else:
            channel = grpc.aio.insecure_channel(devices.address, options)
        async with channel:
            simulator = simulator_pb2_grpc.SimulatorServiceStub(channel)
            metadata = (("authorization", f"Bearer {devices.token}"),)
            if verb == "cut":
                await simulator.CutLinks(
                    simulator_pb2.CutLinksRequest(links=links), metadata=metadata
                )
            else:
                await simulator.RepairLinks(
                    simulator_pb2.RepairLinksRequest(links=links), metadata=metadata
                )
        return json_response({})

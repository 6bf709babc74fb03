"""Where an inventory and a site's devices disagree."""

from collections.abc import Iterator, Set

from controller.model.network import Network
from controller.southbound.inventory import Inventory
from controller.southbound.openroadm.device import NetconfDevice
from controller.southbound.openroadm.equipment import DeviceDescription, Grid, Port
from controller.southbound.openroadm.site import Site
from wavekeeper.v1 import inventory_pb2 as pb


def mismatches(
    inventory: Inventory, site: Site, network: Network, silent: Set[NetconfDevice]
) -> Iterator[str]:
    described = site.described
    if site.roadm not in silent and site.roadm.equipment:
        for problem in _in_roadm(inventory, described, site.roadm.equipment, network):
            yield f"{site.roadm.node_id}: {problem}"
    for device, shelf in zip(site.shelves, described.shelves, strict=True):
        if device not in silent and device.equipment:
            for transponder in shelf.transponders:
                for problem in _in_transponder(transponder, device.equipment):
                    yield f"{device.node_id}: {transponder.id}: {problem}"


def _in_roadm(
    inventory: Inventory, site: pb.Site, equipment: DeviceDescription, network: Network
) -> Iterator[str]:
    if not equipment.is_roadm:
        yield "it is no ROADM"
        return
    links = {link.id: link for link in network.links}
    for described in site.roadm.degrees:
        name, degree = f"degree {described.number}", equipment.degrees.get(described.number)
        if degree is None:
            yield f"it has no {name}"
            continue
        link = links[described.link]
        far = inventory.sites.get(link.b if link.a == site.node else link.a)
        if far and degree.neighbour and degree.neighbour != far.roadm.id:
            yield f"{name} sees {degree.neighbour}, but link {link.id} leads to {far.roadm.id}"
        yield from _off_grid(name, degree.grid, network)
    for bank in site.roadm.banks:
        name, found = f"add/drop bank {bank.number}", equipment.banks.get(bank.number)
        if found is None:
            yield f"it has no {name}"
            continue
        for port in map(Port.parse, bank.ports):
            if equipment.kind_of(port) is None or equipment.pair_of(port).rx not in found.ports:
                yield f"{name} has no port {port}"
        if bank.contentionless and not found.contentionless:
            yield f"{name} does not say that it is contentionless"
        yield from _off_grid(name, found.grid, network)


def _off_grid(name: str, grid: Grid | None, network: Network) -> Iterator[str]:
    for mode in network.modes if grid else ():
        # The first two slots show whether both the grid's origin and its step fit.
        if grid and not all(grid.allows(*network.band_mhz(mode, slot)) for slot in (0, 1)):
            yield f"{name} cannot pass mode {mode.id} on every slot of the network's grid"


def _in_transponder(
    described: pb.PatchedTransponder, equipment: DeviceDescription
) -> Iterator[str]:
    line, client = Port.parse(described.line), Port.parse(described.client)
    wrong = [
        f"{port} is no transponder's {side} port"
        for port, side, kind in ((line, "line", "xpdr-network"), (client, "client", "xpdr-client"))
        if equipment.kind_of(port) != kind
    ]
    yield from wrong
    wired = {each.line: each for each in equipment.transponders()}
    if wrong:
        return
    if wired and (line not in wired or wired[line].client != client):
        yield f"{client} is not wired to {line}"
    elif (line in wired and wired[line].gbps not in (0, described.gbps)) or (
        described.gbps == 400 and not equipment.uses_otsi(line)
    ):
        yield f"it cannot run at {described.gbps:g} Gb/s"

"""The way to the devices: someone else's, or a simulator that runs as our child."""

import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace

import grpc

from controller.access.tokens import AccessRole, Caller, digest
from controller.daemon.settings import Settings
from controller.model.network import Network
from controller.southbound.fleet import Fleet
from controller.southbound.gnmi_channel import GnmiAccess
from controller.southbound.simulator import Guard, SimulatorProcess, guard_for


@dataclass(frozen=True)
class DeviceAccess(GnmiAccess):
    """To the devices that are in no inventory."""

    child: SimulatorProcess | None = None

    async def renewed(self, settings: Settings) -> "DeviceAccess":
        """The same way, with the tokens and certificates of newer settings."""
        if not self.child:
            return access_to_others(settings)
        await self.child.renew(_child_guard(settings, self.token))
        return replace(self, credentials=_child_credentials(settings))


@asynccontextmanager
async def device_access(settings: Settings, network: Network) -> AsyncIterator[DeviceAccess]:
    if settings.devices or settings.inventory:
        yield access_to_others(settings)
        return
    token = secrets.token_urlsafe() if settings.tokens else ""
    child = await SimulatorProcess.start(
        network, settings.sim_listen, _child_guard(settings, token)
    )
    try:
        address = child.address.replace("0.0.0.0:", "127.0.0.1:")
        yield DeviceAccess(address, _child_credentials(settings), token, child=child)
    finally:
        await child.stop()


def fleet_at(access: DeviceAccess, settings: Settings) -> Fleet:
    return Fleet(
        access,
        inventory=settings.inventory,
        timeout=settings.device_timeout,
        light_timeout=settings.light_timeout,
    )


def access_to_others(settings: Settings) -> DeviceAccess:
    credentials = settings.devices_tls.channel_credentials()
    login = settings.devices_token, settings.devices_username, settings.devices_password
    return DeviceAccess(settings.devices, credentials, *login)


def _child_guard(settings: Settings, own_token: str) -> Guard:
    """The child is guarded as the daemon is. The daemon gets in with a token of its own."""
    own = {digest(own_token): Caller("controller", AccessRole.OPERATOR)} if own_token else {}
    return guard_for(settings.tls, {**settings.tokens, **own}, settings.insecure)


def _child_credentials(settings: Settings) -> grpc.ChannelCredentials | None:
    certificate, key, authority = settings.tls.pems()
    trusted = settings.devices_tls.pems()[2] or authority or certificate
    return grpc.ssl_channel_credentials(trusted, key, certificate) if certificate else None

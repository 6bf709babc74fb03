"""The way to the devices: someone else's, or a simulator that runs as our child."""

import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

import grpc

from controller.access.tokens import Caller, Role, digest
from controller.daemon.settings import Settings
from controller.model.network import Network
from controller.southbound.simulator import Simulator, guard_for


@dataclass(frozen=True)
class DeviceAccess:
    address: str
    credentials: grpc.ChannelCredentials | None
    token: str = field(repr=False)
    child: Simulator | None = None


@asynccontextmanager
async def device_access(settings: Settings, network: Network) -> AsyncIterator[DeviceAccess]:
    if settings.devices:
        credentials = settings.devices_tls.channel_credentials()
        yield DeviceAccess(settings.devices, credentials, settings.devices_token)
        return
    # The child is guarded as the daemon is. The daemon gets in with a token of its own.
    certificate, key, authority = settings.tls.pems()
    token = secrets.token_urlsafe() if settings.tokens else ""
    own = {digest(token): Caller("controller", Role.OPERATOR)} if token else {}
    guard = guard_for(settings.tls, {**settings.tokens, **own}, settings.insecure)
    trusted = settings.devices_tls.pems()[2] or authority or certificate
    credentials = grpc.ssl_channel_credentials(trusted, key, certificate) if certificate else None
    child = await Simulator.start(network, settings.sim_listen, guard)
    try:
        yield DeviceAccess(
            child.address.replace("0.0.0.0:", "127.0.0.1:"), credentials, token, child
        )
    finally:
        await child.stop()

"""Steps in taking devices over from whichever controller had them before."""

import asyncio
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import compress

from controller.model.errors import WavekeeperError
from controller.model.wording import abridged
from controller.southbound.driver import Deposed, Driver, Refused, Unreachable
from controller.southbound.reconciler import IN_USE_ADVICE, PassError, Reconciler
from controller.southbound.tasks import Tasks

# How long each stage of the start waits for a device that hangs. The others need protecting.
PATIENCE_SECONDS = 10.0
# Reading begins after this long, even if some device has not answered its claim.
_CLAIM_SECONDS = 1.0
# Few, so that a device which a request is waiting for does not queue behind all the others.
_READINGS_AT_ONCE = 3


class DevicesInUse(WavekeeperError):
    """The state is empty and the devices are not, so they are probably another controller's."""

    exit_code = 7  # as for being deposed: starting again would not help


async def check_empty(drivers: Mapping[str, Driver]) -> None:
    """Read every device before claiming any, so that a mistaken start deposes nobody."""

    async def is_in_use(driver: Driver) -> bool:
        with suppress(Unreachable, Refused, TimeoutError):
            return bool((await asyncio.wait_for(driver.read({}), PATIENCE_SECONDS)).held)
        return False  # its reconciler looks again when it answers

    answers = await asyncio.gather(*map(is_in_use, drivers.values()))
    if in_use := sorted(compress(drivers, answers)):
        named = abridged(in_use, 3)
        raise DevicesInUse(
            f"the state is empty, but the devices at {named} carry services; {IN_USE_ADVICE}"
        )


async def claim(devices: Iterable[Reconciler], election_id: int, tasks: Tasks) -> None:
    """Lock the last leader out of them all at once, without waiting to read them."""

    async def announce(device: Reconciler) -> None:
        with suppress(Unreachable, Refused, Deposed):  # its next pass finds that too, and says so
            await device.driver.announce(election_id)

    await tasks.wait([tasks.start(announce(device)) for device in devices], _CLAIM_SECONDS)


async def verify(devices: Iterable[Reconciler], tasks: Tasks) -> None:
    """Read each device that no change has needed yet. Those that seem to be behind go first."""
    in_order = sorted(devices, key=lambda device: device.in_sync)
    # One that is failing is tried again and again anyway, and would only hold up the others.
    await _a_few_at_a_time((x.flush() for x in in_order if not (x.verified or x.error)), tasks)


async def reread_those_behind(devices: Iterable[Reconciler], tasks: Tasks) -> None:
    """For a standby, to see what the leader has written. It stops at a takeover."""
    behind = (x for x in list(devices) if x.election_id is None and not (x.in_sync or x.error))
    await _a_few_at_a_time((device.reread() for device in behind), tasks)


async def _a_few_at_a_time(passes: Iterator[asyncio.Future[PassError]], tasks: Tasks) -> None:
    """Each pass is asked for only when it is taken from `passes`."""

    async def one_by_one() -> None:
        for each in passes:
            await tasks.wait([each], PATIENCE_SECONDS)

    await tasks.wait([tasks.start(one_by_one()) for _ in range(_READINGS_AT_ONCE)])


def sort_strays(devices: Iterable[Reconciler], connections: Container[str]) -> set[str]:
    """Remove the cross-connects of deleted services. Returns the other services with strays."""
    moving: set[str] = set()
    for device in devices:
        services = device.stray_services()
        moving.update(name for name in services.values() if name in connections)
        if gone := [key for key, name in services.items() if name not in connections]:
            device.invalidate(gone)
    return moving

"""A real daemon after a cut, and a standby after the death of its leader, in wall time."""

import asyncio
import signal
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

from benchmarks.loaded import loaded_ledger
from benchmarks.rig import (
    CALLERS,
    holding,
    huge_dry_run,
    measure_floors,
    rate_of,
    store,
    timed_ms,
    traffic,
)
from benchmarks.rows import Row, percentile
from controller.formats.network_files import load_network
from controller.model.ledger import Ledger
from controller.model.survival import Outage
from controller.policies.registry import make_policy
from controller.recovery.legs import affected
from controller.store.etcd_term import LEASE_SECONDS
from tests.support.daemon import running_daemon, started, when_ready
from tests.support.etcd import running_etcd
from tests.support.plant import running_plant

_WATCHED = 4


class _BusiestLink:
    def __init__(self, daemon: Any, ledger: Ledger) -> None:
        crossings = Counter(
            link
            for each in ledger.connections.values()
            for link in {x for n in each.lightpaths for x in ledger.lightpaths[n].route.links}
        )
        ((self._link, _),) = crossings.most_common(1)
        names = affected(ledger, Outage(ledger.topology.link_risk[self._link]))
        self.specs = {name: ledger.connections[name].spec for name in names}
        self._daemon = daemon

    async def cut(self) -> tuple[float, float]:
        """The ms until the simulator measures every guarantee, and every full bandwidth."""
        plant = self._daemon.plant
        await plant.MeasureDelivery()
        guaranteed = await timed_ms(plant.CutLinks(links=[self._link]))
        guaranteed += await timed_ms(self._until({n: x.owed_mbps for n, x in self.specs.items()}))
        rest = await timed_ms(self._until({n: x.mbps for n, x in self.specs.items()}))
        return guaranteed, guaranteed + rest

    async def repair(self) -> None:
        await self._daemon.client.settle(down=[self._link])
        await self._daemon.plant.RepairLinks(links=[self._link])
        await self._daemon.client.settle(down=[])

    async def _until(self, short: dict[str, int]) -> None:
        while short and (short := await self._short_of(short)):
            # Measuring takes the simulator's time too, so it waits for a few before asking again.
            sample = dict(list(short.items())[:: len(short) // _WATCHED + 1])
            while sample:
                await asyncio.sleep(0.002)
                sample = await self._short_of(sample)

    async def _short_of(self, goals: dict[str, int]) -> dict[str, int]:
        gbps = (await self._daemon.plant.MeasureDelivery(connections=goals)).gbps
        return {name: goal for name, goal in goals.items() if 1000 * gbps[name] < goal - 0.5}


async def cutting(quick: bool) -> list[Row]:
    """The median of five cuts of an idle daemon, five under load, and five in a dry run."""
    floors, ledger = (
        await measure_floors(),
        loaded_ledger(load_network("coronet"), make_policy(), 2000),
    )
    async with (
        holding(ledger) as folder,
        running_daemon(folder, "--wait-to-restore", "0s") as daemon,
    ):
        await daemon.client.settle()
        link, (_, cycle) = _BusiestLink(daemon, ledger), traffic(daemon, ledger)
        idle, busy, computing, dry_runs = [], [], [], []
        for _ in range(5):
            idle.append(await link.cut())
            await link.repair()
        for _ in range(5):
            load = asyncio.ensure_future(rate_of(cycle, 10 * CALLERS))
            for _ in range(2):  # by now every caller has a request waiting
                await cycle()
            busy.append((await link.cut())[0])
            await load
            await link.repair()
        for _ in range(5):
            dry_run = asyncio.ensure_future(timed_ms(huge_dry_run(daemon)))
            await asyncio.sleep(0.1)
            computing.append((await link.cut())[0])
            dry_runs.append(await dry_run)
            await link.repair()
    guaranteed, restored = (percentile(times, 0.5) for times in zip(*idle, strict=True))
    work = f"Cut of the busiest link ({len(link.specs)} connections), until every guarantee holds"
    return [
        Row(work, guaranteed, "ms", floors.burst_ms, "75 empty calls at once"),
        Row("The same with 32 callers waiting", percentile(busy, 0.5), "ms", guaranteed, "idle"),
        Row(
            f"The same during a 30 Tb/s dry run, which took {min(dry_runs):,.0f} ms or more",
            percentile(computing, 0.5),
            "ms",
            guaranteed,
            "idle",
        ),
        Row("The idle cut, until all is restored", restored, "ms"),
    ]


async def taking_over(quick: bool) -> list[Row]:
    coronet, connections = load_network("coronet"), 2000 if quick else 20_000
    return await takeover_of(loaded_ledger(coronet, make_policy(), connections, 100))


async def takeover_of(ledger: Ledger) -> list[Row]:
    """The leader is killed under load, so the standby has not seen all that the devices hold."""
    with tempfile.TemporaryDirectory() as name, running_etcd(folder := Path(name)) as (url, _):
        await store(ledger, url)
        async with running_plant(ledger.network) as plant:
            flags = ("--state", url, "--devices", plant.address)
            async with running_daemon(folder, *flags) as old, started(folder, *flags) as new:
                await old.client.settle()
                await new.logged("standing by")
                await rate_of(traffic(old, ledger)[1], 10 * CALLERS)
                await old.stop(signal.SIGKILL)
                ready = await timed_ms(new.logged("ready")) / 1000
                async with when_ready(new):
                    created = ready + await timed_ms(traffic(new, ledger)[0]("first")) / 1000
                    settled = created + await timed_ms(new.client.settle()) / 1000
    size = f"{len(ledger.network.nodes)} nodes with {len(ledger.connections):,} connections"
    work = f"From `kill -9` of the leader until a standby is ready, {size}"
    return [
        Row(work, ready, "s", LEASE_SECONDS, "the lease"),
        Row(
            "The same, until a create is durable and lit", created, "s", LEASE_SECONDS, "the lease"
        ),
        Row("The same, until every device is read again", settled, "s", LEASE_SECONDS, "the lease"),
    ]

"""A real daemon and simulator over loopback, in wall time."""

import asyncio
import re
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from itertools import count
from pathlib import Path
from statistics import mean, median
from typing import Any, NamedTuple

import aiohttp
import grpc

from benchmarks.loaded import continent, loaded_ledger, small_requests
from benchmarks.rows import Row, percentile
from benchmarks.speed_engine import compute_ms
from controller.formats.network_files import load_network
from controller.messages.networks import network_to_proto
from controller.messages.services import spec_to_proto
from controller.model.ledger import Ledger
from controller.model.survival import Outage
from controller.policies.registry import make_policy
from controller.recovery.legs import affected
from controller.store import records
from controller.store.etcd_term import LEASE_SECONDS
from controller.store.locations import open_journal
from tests.support.daemon import WAVEKEEPER, running_daemon, started
from tests.support.etcd import running_etcd
from tests.support.plant import running_plant
from tests.support.restconf import SERVICE, C, S

_CALLERS = 32
_names = count()


class _Floors(NamedTuple):
    call_ms: float
    calls_per_second: float
    burst_ms: float


class _Disturbance(NamedTuple):
    """How long some work took, and what it did to others."""

    ms: float
    probe_ms: float
    change_ms: float
    mb: float


async def starting(quick: bool) -> list[Row]:
    async def run(*command: str) -> None:
        await (
            await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.DEVNULL)
        ).wait()

    async def until_ready() -> float:
        with tempfile.TemporaryDirectory() as folder:
            since = time.perf_counter()
            async with running_daemon(Path(folder)):
                return 1000 * (time.perf_counter() - since)

    python = min([await _ms(run(sys.executable, "-c", "")) for _ in range(5)])
    helping = min([await _ms(run(*WAVEKEEPER, "--help")) for _ in range(5)])
    ready = min([await until_ready() for _ in range(3)])
    return [
        Row("`serve` on CORONET until ready", ready, "ms", python, "starting Python"),
        Row("`--help`", helping, "ms", python, "starting Python"),
    ]


async def serving(quick: bool) -> list[Row]:
    floors, ledger = await _floors(), loaded_ledger(load_network("coronet"), make_policy(), 2000)
    async with _holding(ledger) as folder, running_daemon(folder) as daemon:
        await daemon.client.settle()
        create, cycle = _traffic(daemon, ledger)
        alone = []
        for _ in range(300):
            alone.append(await _ms(create(name := f"new{next(_names)}")))
            await daemon.client.DeleteConnection(id=name)
        load = asyncio.ensure_future(_rate(cycle, 2000))
        probes = []
        async with aiohttp.ClientSession(f"http://{daemon.http}") as session:

            async def fetch(path: str) -> None:
                await (await session.get(path)).read()

            while not load.done():
                probes += [await _ms(fetch("/healthz")), await _ms(fetch("/metrics"))]
                await asyncio.sleep(0.25)
    return [
        Row(
            "Create, durable and lit, one caller: median",
            percentile(alone, 0.5),
            "ms",
            floors.call_ms,
            "an empty call",
        ),
        Row(
            "Creates and deletes from 32 callers",
            2 * load.result(),
            "/s",
            floors.calls_per_second,
            "empty calls",
        ),
        Row("Health checks and scrapes under that load: slowest", max(probes), "ms"),
    ]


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
        guaranteed = await _ms(plant.CutLinks(links=[self._link]))
        guaranteed += await _ms(self._until({n: x.owed_mbps for n, x in self.specs.items()}))
        rest = await _ms(self._until({n: x.mbps for n, x in self.specs.items()}))
        return guaranteed, guaranteed + rest

    async def repair(self) -> None:
        await self._daemon.client.settle(down=[self._link])
        await self._daemon.plant.RepairLinks(links=[self._link])
        await self._daemon.client.settle(down=[])

    async def _until(self, short: dict[str, int]) -> None:
        while short:
            gbps = (await self._daemon.plant.MeasureDelivery(connections=short)).gbps
            short = {name: goal for name, goal in short.items() if 1000 * gbps[name] < goal - 0.5}
            await asyncio.sleep(0.02 if short else 0)  # measuring takes the simulator's time too


async def cutting(quick: bool) -> list[Row]:
    """The median of five cuts of an idle daemon, and of five under load."""
    floors, ledger = await _floors(), loaded_ledger(load_network("coronet"), make_policy(), 2000)
    async with (
        _holding(ledger) as folder,
        running_daemon(folder, "--wait-to-restore", "0s") as daemon,
    ):
        await daemon.client.settle()
        link, (_, cycle) = _BusiestLink(daemon, ledger), _traffic(daemon, ledger)
        idle, busy = [], []
        for _ in range(5):
            idle.append(await link.cut())
            await link.repair()
        for _ in range(5):
            load = asyncio.ensure_future(_rate(cycle, 10 * _CALLERS))
            for _ in range(2):  # by now every caller has a request waiting
                await cycle()
            busy.append((await link.cut())[0])
            await load
            await link.repair()
    guaranteed, restored = (percentile(times, 0.5) for times in zip(*idle, strict=True))
    work = f"Cut of the busiest link ({len(link.specs)} connections), until every guarantee holds"
    return [
        Row(work, guaranteed, "ms", floors.burst_ms, "75 empty calls at once"),
        Row("The same with 32 callers waiting", percentile(busy, 0.5), "ms", guaranteed, "idle"),
        Row("The idle cut, until all is restored", restored, "ms"),
    ]


async def taking_over(quick: bool) -> list[Row]:
    with tempfile.TemporaryDirectory() as name, running_etcd(folder := Path(name)) as (url, _):
        async with running_plant(load_network("coronet")) as plant:
            flags = ("--state", url, "--devices", plant.address)
            async with (
                running_daemon(folder, *flags, "--demo") as old,
                started(folder, *flags) as new,
            ):
                await new.logged("listening")
                await old.stop(signal.SIGKILL)
                seconds = await _ms(new.logged("ready")) / 1000
    return [
        Row(
            "From `kill -9` of the leader until a standby is ready",
            seconds,
            "s",
            LEASE_SECONDS,
            "the lease",
        )
    ]


async def churning(quick: bool) -> list[Row]:
    ledger, operations = loaded_ledger(load_network("nsfnet"), make_policy(), 200), 200_000
    operations //= 10 if quick else 1
    async with _holding(ledger) as folder, running_daemon(folder) as daemon:
        _, cycle = _traffic(daemon, ledger)
        sizes = []
        for share in (0.25, 0.75):
            await _rate(cycle, int(share * operations / 2))
            state = sum(file.stat().st_size for file in (folder / "state").iterdir())
            sizes.append((_resident_mb(daemon.process.pid), state / 1e6))
    work, before = f"after {operations:,} creates and deletes", "after a quarter of them"
    return [
        Row(f"Memory {work}", sizes[1][0], "MB", sizes[0][0], before),
        Row(f"State {work}", sizes[1][1], "MB", sizes[0][1], before),
    ]


async def scaling(quick: bool) -> list[Row]:
    coronet, connections = load_network("coronet"), 2000 if quick else 20_000
    times = []
    for network, load in ((coronet, 2000), (continent(coronet, 750), connections)):
        ledger = loaded_ledger(network, policy := make_policy(), load)
        times.append(compute_ms(ledger, policy))
    async with _holding(ledger) as folder, running_plant(network) as plant:
        for _ in ("filling the devices", "the restart"):
            since = time.perf_counter()
            async with running_daemon(folder, "--devices", plant.address) as daemon:
                restart = time.perf_counter() - since
                await daemon.client.settle()
                memory = _resident_mb(daemon.process.pid)
    work = f"Computing a protected request, 750 nodes with {len(ledger.connections):,} connections"
    small, large = times
    return [
        Row(f"{work}: median", median(large), "ms", median(small), "on CORONET"),
        Row("The same: mean", mean(large), "ms", mean(small), "on CORONET"),
        Row("Restart there, until ready", restart, "s"),
        Row("The daemon's memory there", memory, "MB"),
    ]


async def browsing(quick: bool) -> list[Row]:
    """The whole T-API context, beside the same state's export over gRPC."""
    ledger = loaded_ledger(load_network("coronet"), make_policy(), 2000 if quick else 20_000, 100)
    async with (
        _holding(ledger) as folder,
        running_daemon(folder) as daemon,
        aiohttp.ClientSession(f"http://{daemon.http}", raise_for_status=True) as session,
    ):
        await daemon.client.settle()
        _, cycle = _traffic(daemon, ledger)

        async def read(path: str) -> int:
            async with session.get(path) as reply:
                return sum([len(chunk) async for chunk in reply.content.iter_any()])

        async def beside(work: Awaitable[Any]) -> _Disturbance:
            task = asyncio.ensure_future(_ms(work))
            probes, changes, memory = [], [], 0.0
            while not task.done():
                probes.append(await _ms(read("/healthz")))
                memory = max(memory, _resident_mb(daemon.process.pid))
                if len(probes) % 20 == 1:
                    changes.append(asyncio.ensure_future(_ms(cycle())))
                await asyncio.sleep(0.01)
            return _Disturbance(
                await task, max(probes), median(await asyncio.gather(*changes)), memory
            )

        idle, megabytes = await beside(asyncio.sleep(5)), await read(C) / 1e6
        one, export = await beside(read(C)), await beside(daemon.client.export())
        stalled = [await session.get(C) for _ in range(20)]
        many = await beside(asyncio.gather(*(read(C) for _ in range(4))))
        for reply in stalled:
            reply.close()
        listed = await (await session.get(f"{S}/connectivity-service?fields=uuid")).json()
        paths = [f"{S}/connectivity-service={x['uuid']}" for x in listed[SERVICE][:300]]
        singles = [await _ms(read(path)) for path in paths]
        getting = [await _ms(daemon.client.GetConnection(id="c0")) for _ in paths]
    whole = f"The context of {len(ledger.connections):,} services, {megabytes:,.0f} MB"
    crowd = "Four such reads at once, and twenty clients that stop reading"
    return [
        Row(whole, one.ms, "ms", export.ms, "the export over gRPC"),
        Row(
            "Health checks meanwhile: slowest", one.probe_ms, "ms", export.probe_ms, "in the export"
        ),
        Row("A create and a delete meanwhile: median", one.change_ms, "ms", idle.change_ms, "idle"),
        Row("The daemon's memory meanwhile: most", one.mb, "MB", idle.mb, "idle"),
        Row(crowd, many.ms, "ms", one.ms, "one read"),
        Row("Health checks meanwhile: slowest", many.probe_ms, "ms", idle.probe_ms, "idle"),
        Row(
            "A create and a delete meanwhile: median", many.change_ms, "ms", idle.change_ms, "idle"
        ),
        Row("The daemon's memory meanwhile: most", many.mb, "MB", idle.mb, "idle"),
        Row("One service by its UUID: median", median(singles), "ms", median(getting), "over gRPC"),
    ]


async def _floors() -> _Floors:
    command = (sys.executable, "-m", "benchmarks.empty_server")
    server = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
    try:
        assert server.stdout
        async with grpc.aio.insecure_channel(
            f"127.0.0.1:{int(await server.stdout.readline())}"
        ) as channel:
            call = channel.unary_unary("/Empty/Call")
            alone = [await _ms(call(b"", wait_for_ready=True)) for _ in range(1000)]

            async def burst() -> None:
                await asyncio.gather(*(call(b"") for _ in range(75)))

            bursts = [await _ms(burst()) for _ in range(20)]
            rate = await _rate(lambda: call(b""), 6000)
    finally:
        server.kill()
        await server.wait()
    return _Floors(percentile(alone, 0.5), rate, percentile(bursts, 0.5))


@asynccontextmanager
async def _holding(ledger: Ledger) -> AsyncIterator[Path]:
    """A folder whose state is that of a ledger."""
    with tempfile.TemporaryDirectory() as folder:
        journal = await open_journal(f"{folder}/state")
        writes = records.writes_of(ledger.contents())
        await journal.write(
            writes | {records.NETWORK: network_to_proto(ledger.network).SerializeToString()}
        )
        await journal.close()
        yield Path(folder)


def _traffic(
    daemon: Any, ledger: Ledger
) -> tuple[Callable[[str], Awaitable[Any]], Callable[[], Awaitable[None]]]:
    requests = small_requests(ledger.network, seed=3)

    async def create(name: str) -> None:
        await daemon.client.CreateConnection(id=name, spec=spec_to_proto(next(requests)))

    async def cycle() -> None:
        await create(name := f"new{next(_names)}")
        await daemon.client.DeleteConnection(id=name)

    return create, cycle


async def _ms(work: Awaitable[Any]) -> float:
    since = time.perf_counter()
    await work
    return 1000 * (time.perf_counter() - since)


async def _rate(work: Callable[[], Awaitable[Any]], total: int) -> float:
    async def caller() -> None:
        for _ in range(total // _CALLERS):
            await work()

    milliseconds = await _ms(asyncio.gather(*(caller() for _ in range(_CALLERS))))
    return 1000 * (total - total % _CALLERS) / milliseconds


def _resident_mb(pid: int) -> float:
    """Linux only."""
    return int(re.findall(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1000

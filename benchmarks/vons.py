"""Map the published VON requests as dry runs on a real daemon, for docs/results/vons.md.

python -m benchmarks.vons
"""

import asyncio
import tempfile
import time
from itertools import combinations
from pathlib import Path
from random import Random
from statistics import median

from controller.messages.services import von_spec_to_proto
from controller.planning.von_methods import lower_bound
from tests.support.daemon import running_daemon
from tests.support.vons import published


async def main() -> None:
    network, specs = published()
    print("| Method | Sum of added cost | Median time |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        async with running_daemon(Path(folder), network=network) as daemon:

            async def mapped(spec: object, method: str = "") -> tuple[float, float]:
                started = time.perf_counter()
                reply = await daemon.client.CreateVon(spec=spec, method=method, validate_only=True)
                return reply.added_cost, 1000 * (time.perf_counter() - started)

            for method in ("default", "exact", "mc-svonm", "baseline"):
                costs, times = zip(
                    *[await mapped(von_spec_to_proto(s), method) for s in specs], strict=True
                )
                print(f"| `{method}` | {sum(costs):.2f} | {median(times):.0f} ms |", flush=True)
            print(
                f"| The paper's lower bound | {sum(lower_bound(network, s) for s in specs):.2f} | |"
            )

            names = [f"v{index}" for index in range(20)]
            pairs = Random(1).sample(list(combinations(names, 2)), 50)
            links = [{"a": a, "b": b, "gbps": 100, "protection": {"ratio": 1}} for a, b in pairs]
            _, ms = await mapped({"nodes": [{"id": name} for name in names], "links": links})
            print(f"\n20 nodes and 50 links, with any node as a candidate: {ms:.0f} ms")


if __name__ == "__main__":
    asyncio.run(main())

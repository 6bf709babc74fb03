"""The simulator as a child process. This is how `wavekeeper serve` starts it.

It reads one JSON object a line on standard input, and answers each with `{"address": ...}` or
`{"error": ...}`. The first has `network`, `listen` and optionally `guard` and `dialects`. A later
one has a `network` whose new or changed nodes and links are installed, or a `guard` with new
tokens and certificates. It exits when its input closes, and so with its parent, however that dies.
"""

import asyncio
import json
import sys

from google.protobuf import json_format

from southbound_sim.dialects import Dialect
from southbound_sim.errors import Rejection
from southbound_sim.guard import Guard
from southbound_sim.plant import Plant
from southbound_sim.server import CannotListen, listening, run
from wavekeeper.v1.network_pb2 import Network


async def _serve() -> None:
    if not (line := await asyncio.to_thread(sys.stdin.buffer.readline)):
        return
    settings = json.loads(line)
    dialects = frozenset(map(Dialect, settings.get("dialects", ())))
    plant = Plant(json_format.ParseDict(settings["network"], Network()), dialects)
    guard = Guard(**settings.get("guard", {}))
    async with listening(plant, settings["listen"], guard) as address:
        _answer(address=address)
        while line := await asyncio.to_thread(sys.stdin.buffer.readline):
            news = json.loads(line)
            try:
                if "guard" in news:
                    guard.renew(Guard(**news["guard"]))
                else:
                    network = json_format.ParseDict(news["network"], Network())
                    plant.hardware.refit(network)
                    plant.extend(network.nodes, network.links)
            except Rejection as rejection:
                _answer(error=str(rejection))
            else:
                _answer(address=address)


def _answer(**fields: str) -> None:
    print(json.dumps(fields), flush=True)


def main() -> None:
    try:
        run(_serve())
    except CannotListen as error:
        _answer(error=str(error))
        sys.exit(1)
    except BrokenPipeError:
        sys.exit(1)  # the parent died while this started


if __name__ == "__main__":
    main()

"""The daemon's way of collecting cycles, in a process of its own."""

import subprocess
import sys

PROGRAM = """
import asyncio, gc, weakref
from controller.daemon import garbage

class Cycle:
    def __init__(self):
        self.itself = self

async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.01)

async def main():
    garbage._DOUBLED_SECONDS = 0.1
    collecting = asyncio.create_task(garbage.collect_without_stalling())
    survivors = [[] for _ in range(200_000)]
    kept, young = Cycle(), weakref.ref(Cycle())
    await until(lambda: young() is None and gc.get_freeze_count())
    frozen = weakref.ref(kept)
    del kept
    gc.collect()
    assert frozen() is not None
    ballast = [str(number) for number in range(2_000_000)]
    await until(lambda: frozen() is None)

asyncio.run(main())
"""


def test_young_cycles_go_at_once_and_frozen_ones_when_the_heap_has_doubled():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

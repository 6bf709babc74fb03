"""How much of a command's time limit is left to search in, between starting up and writing out."""

import os
import time
from contextlib import suppress
from pathlib import Path

from controller.planning.clock import Clock

# For each connection.
_SECONDS_TO_WRITE = 0.0003
_SECONDS_TO_STUDY = 0.0005


def search_clock(limit: float, connections: int, *, with_studies: bool) -> Clock:
    """The time to plan in. The rest is for writing, which is slower on a busy machine."""
    writing = connections * (_SECONDS_TO_WRITE + _SECONDS_TO_STUDY * with_studies)
    age = process_age()
    slowdown = max(1.0, age / time.process_time())
    ending = slowdown * (0.2 + writing) + 0.02 * limit
    return Clock(limit - age - min(ending, (limit - age) / 2))


def process_age() -> float:
    """Seconds since this process started. Where the system does not say, its CPU time."""
    with suppress(OSError, AttributeError):
        ticks = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[19])
        return time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
    return time.process_time()

"""The wall clock that schedules go by, and its times as text."""

import time
from datetime import UTC, datetime, timedelta

from controller.model.service import Schedule

_EPOCH = datetime.fromtimestamp(0, UTC)


def now_ms() -> int:
    return time.time_ns() // 1_000_000


def time_text(milliseconds: int) -> str:
    """As in 2031-05-01T22:00:00Z."""
    return f"{_EPOCH + timedelta(milliseconds=milliseconds):%Y-%m-%dT%H:%M:%SZ}"


def schedule_text(schedule: Schedule) -> str:
    """As in "from 2031-05-01T22:00:00Z until 2031-05-02T04:00:00Z". Empty if it is open."""
    moments = (("from", schedule.start_ms), ("until", schedule.end_ms))
    return " ".join(f"{word} {time_text(ms)}" for word, ms in moments if ms is not None)

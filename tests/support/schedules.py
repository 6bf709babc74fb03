"""Schedules for requests."""

import time

TOMORROW = time.time() + 86_400


def period(start=None, end=None):
    """From seconds since 1970."""
    moments = {"start": start, "end": end}
    return {k: {"seconds": int(x), "nanos": int(x % 1 * 1e9)} for k, x in moments.items() if x}

"""The places at which a long computation may be paused, or abandoned.

The core knows no clock and no event loop. It only calls `pause_point` every millisecond or so, at
moments when its data is consistent. That does nothing, unless whoever runs the computation has set
`on_pause_point`, as the daemon does in `controller/slices.py`.

The hook may raise. So what outlives a computation, such as a cache, must survive an exception from
any call that leads here.
"""

from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Final, TypeVar

_T = TypeVar("_T")

on_pause_point: ContextVar[Callable[[], None] | None] = ContextVar("on_pause_point", default=None)
_current_hook: Final = on_pause_point.get


def pause_point() -> None:
    if (hook := _current_hook()) is not None:
        hook()


def pausing(items: Iterable[_T]) -> Iterator[_T]:
    """The same items, with a pause point before each."""
    for item in items:
        pause_point()
        yield item

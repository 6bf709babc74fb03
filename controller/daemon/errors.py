"""What can go wrong with a request that is neither invalid nor short of capacity."""

from controller.model.errors import WavekeeperError


class NotFound(WavekeeperError):
    def __init__(self, kind: str, name: str) -> None:
        super().__init__(f"there is no {kind} {name[:128]!r}")


class AlreadyExists(WavekeeperError):
    def __init__(self, kind: str, name: str, *, whatever_spec: bool = False) -> None:
        how = "already" if whatever_spec else "with another spec"
        super().__init__(f"{kind} {name!r} exists {how}; update it, or use another id")


class WrongState(WavekeeperError):
    """Something else has to happen first."""


class Stale(WavekeeperError):
    """The state has moved on since the caller read it."""


class Overloaded(WavekeeperError):
    pass


class NotLeader(WavekeeperError):
    def __init__(self, leader: str = "") -> None:
        where = f"the leader is {leader}" if leader else "try again in a moment"
        super().__init__(f"this controller is not serving; {where}")
        self.leader = leader


class EventsGone(WavekeeperError):
    def __init__(self, asked: int, oldest: int, newest: int) -> None:
        super().__init__(
            f"events can be resumed after revisions {oldest} to {newest}, not {asked}; "
            "export the state, and watch from its revision"
        )
        self.revision = oldest if asked < oldest else newest

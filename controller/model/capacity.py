"""Who holds how much of each lightpath."""

from msgspec import Struct, field

from controller.model.service import RESTORATION, SHARED_BACKUP, Leg, Lightpath, Role
from controller.model.units import bits


class Callers:
    """The failures that call on a shared backup."""

    __slots__ = ("mask", "positions")

    def __init__(self, mask: int) -> None:
        self.mask = mask
        self.positions = list(bits(mask))


class Port(Struct, eq=False):
    """One direction of a lit lightpath, seen from the node where traffic enters it.

    Shared backups hold no bandwidth of their own. `calls` says how much of them each single
    failure would call on here, and the worst of those, `shared`, is set aside for them all.
    """

    lightpath: Lightpath
    capacity: int
    cost: float  # of the whole lightpath
    start: str
    end: str
    # Connection id to its number of bookings; both directions share this one dict.
    users: dict[str, int]
    back: "Port | None" = None
    # Behind a protection switch, and so closed to a second connection.
    sealed: bool = False
    firm: int = 0  # working, dedicated and restoration legs
    lent: int = 0
    backups: int = 0  # what the shared backups would need if they did not share
    shared: int = 0
    active: int = 0  # shared backups that carry traffic now
    calls: dict[int, int] = field(default_factory=dict)
    called_by: int = 0  # the keys of `calls`, as a mask

    def room_for(self, role: Role, callers: int = 0) -> int:
        """What a new leg can have without harm to any guarantee. Lent bandwidth counts as room."""
        if role is SHARED_BACKUP:
            return self.capacity - self.firm - self.active - self.worst_call(callers)
        if role is RESTORATION:
            # Traffic that is lost now comes before cover against a second failure.
            return self.capacity - self.firm - max(self.shared, self.active)
        return self.capacity - self.firm - self.active - self.shared

    @property
    def slack(self) -> int:
        """What is neither reserved, in use nor lent. The ledger keeps it at zero or above."""
        set_aside = self.shared if self.shared > self.active else self.active
        return self.capacity - self.firm - set_aside - self.lent

    def worst_call(self, risks: int) -> int:
        """The most shared bandwidth that any one of `risks` calls on here."""
        worst, calls = 0, self.calls
        risks &= self.called_by
        while risks:  # `bits` unrolled: this runs for every edge of a backup search
            position = risks.bit_length() - 1
            risks ^= 1 << position
            if calls[position] > worst:
                worst = calls[position]
        return worst

    def book(self, connection: str, leg: Leg, sign: int) -> None:
        """Add (+1) or remove (-1) a leg. A shared backup needs `cover` as well."""
        if bookings := self.users.get(connection, 0) + sign:
            self.users[connection] = bookings
        else:
            del self.users[connection]
        if leg.role is not SHARED_BACKUP:
            self.firm += sign * leg.mbps
            self.lent += sign * leg.extra_mbps
        elif leg.active:
            self.active += sign * leg.mbps

    def cover(self, callers: Callers, mbps: int) -> None:
        """Let each of some failures call on `mbps` more."""
        self.backups += mbps
        self.called_by |= callers.mask
        calls, worst = self.calls, self.shared
        for position in callers.positions:
            called = calls[position] = calls.get(position, 0) + mbps
            if called > worst:
                worst = called
        self.shared = worst

    def uncover(self, callers: Callers, mbps: int) -> None:
        self.backups -= mbps
        calls, was_worst = self.calls, False
        for position in callers.positions:
            called = calls[position]
            was_worst = was_worst or called == self.shared
            if called > mbps:
                calls[position] = called - mbps
            else:
                del calls[position]
                self.called_by ^= 1 << position
        if was_worst:
            self.shared = max(calls.values(), default=0)

"""Who holds how much of each lightpath."""

from controller.model.service import Leg, Lightpath, Role
from controller.model.units import bits


class Port:
    """One direction of a lit lightpath, seen from the node where traffic enters it.

    Shared backups hold no bandwidth of their own. `calls` says how much of them each single
    failure would call on here, and the worst of those, `shared`, is set aside for them all.
    """

    __slots__ = (
        "active",
        "back",
        "backups",
        "called_by",
        "calls",
        "capacity",
        "cost",
        "end",
        "firm",
        "lent",
        "lightpath",
        "sealed",
        "shared",
        "start",
        "users",
    )

    def __init__(
        self, lightpath: Lightpath, cost: float, start: str, end: str, users: dict[str, int]
    ) -> None:
        self.lightpath = lightpath
        self.cost = cost  # of the whole lightpath
        self.start = start
        self.end = end
        self.back: Port | None = None
        # Connection id to its number of bookings; both directions share this one dict.
        self.users = users
        # Behind a protection switch, and so closed to a second connection.
        self.sealed = False
        self.capacity = lightpath.mode.mbps
        self.firm = 0  # working, dedicated and restoration legs
        self.lent = 0
        self.backups = 0  # what the shared backups would need if they did not share
        self.shared = 0
        self.active = 0  # shared backups that carry traffic now
        self.calls: dict[int, int] = {}
        self.called_by = 0  # the keys of `calls`, as a mask

    def room_for(self, role: Role, callers: int = 0) -> int:
        """What a new leg can have without harm to any guarantee. Lent bandwidth counts as room."""
        if role is Role.SHARED_BACKUP:
            return self.capacity - self.firm - self.active - self.worst_call(callers)
        if role is Role.RESTORATION:
            # Traffic that is lost now comes before cover against a second failure.
            return self.capacity - self.firm - max(self.shared, self.active)
        return self.capacity - self.firm - self.active - self.shared

    @property
    def slack(self) -> int:
        """What is neither reserved, in use nor lent. The ledger keeps it at zero or above."""
        return self.capacity - self.firm - max(self.shared, self.active) - self.lent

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

    def book(self, connection: str, leg: Leg, callers: int, sign: int) -> None:
        """Add (+1) or remove (-1) a leg. `callers` are the failures that call a shared one."""
        bookings = self.users.get(connection, 0) + sign
        if bookings:
            self.users[connection] = bookings
        else:
            del self.users[connection]
        mbps = sign * leg.mbps
        if leg.role is not Role.SHARED_BACKUP:
            self.firm += mbps
            self.lent += sign * leg.extra_mbps
            return
        self.backups += mbps
        if leg.active:
            self.active += mbps
        calls = self.calls
        self.called_by |= callers
        for position in bits(callers):
            calls[position] = calls.get(position, 0) + mbps
            if not calls[position]:
                del calls[position]
                self.called_by ^= 1 << position
        self.shared = max(calls.values(), default=0)

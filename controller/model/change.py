"""A difference between two states: what is journalled, replayed and sent to devices."""

from dataclasses import dataclass, field

from controller.model.service import Connection, Lightpath, Von


@dataclass(frozen=True, slots=True)
class Change:
    """The new value of everything that was touched, by id. `None` means removed."""

    lightpaths: dict[str, Lightpath | None] = field(default_factory=dict)
    connections: dict[str, Connection | None] = field(default_factory=dict)
    vons: dict[str, Von | None] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.lightpaths or self.connections or self.vons)

"""A device's configuration as gNMI sees it, and the transactions that change it."""

from typing import Any

import orjson

from southbound_sim import schema, yang
from southbound_sim.dialects import Dialect
from southbound_sim.errors import invalid
from southbound_sim.fabric import Fabric
from southbound_sim.hardware import Hardware
from southbound_sim.parts import COMPONENTS, TABLES, Component, Part, Table
from southbound_sim.yang import Branch, Json, Path

# The new value of each entry that a transaction touches. `None` is deleted.
Edits = dict[tuple[Table, Any], Json | None]


class Datastore:
    def __init__(self, hardware: Hardware, node: str) -> None:
        self._hardware = hardware
        self._node = node
        self.fabric = Fabric(hardware, node)
        # Each entry as it was written, kept as text to save memory, and what it means.
        self._rows: dict[Table, dict[Any, tuple[bytes, Part]]] = {table: {} for table in TABLES}
        self._built_in: set[str] = set()
        if Dialect.OWN_COMPONENTS in hardware.dialects:
            names = ["chassis", "power-supply-1", *hardware.exits[node]]
            self.commit({(COMPONENTS, x): {"name": x, "config": {"name": x}} for x in names})
            self._built_in = set(names)

    def channels_and_connections(self) -> list[tuple[Table, Any]]:
        """Every entry but ports and the like."""
        return [
            (table, key)
            for table, rows in self._rows.items()
            for key in sorted(rows)
            if not isinstance(rows[key][1], Component)
        ]

    def parts(self) -> list[Part]:
        return [part for rows in self._rows.values() for _, part in rows.values()]

    def part(self, table: Table, key: Any) -> Part:
        return self._rows[table][key][1]

    def keys(self, table: Table) -> list[Any]:
        return list(self._rows[table])

    def entry(self, table: Table, key: Any) -> Json | None:
        """A copy."""
        row = self._rows[table].get(key)
        entry: Json | None = orjson.loads(row[0]) if row else None
        return entry

    def entries(self, table: Table) -> list[Json]:
        return [orjson.loads(text) for text, _ in self._rows[table].values()]

    def commit(self, edits: Edits, force: bool = False) -> tuple[list[Part], list[Part]]:
        """Make all of the edits or none. Returns the parts that went and those that came."""
        if fixed := self._built_in.intersection(k for table, k in edits if table is COMPONENTS):
            raise invalid(f"{min(fixed)} is built in, and cannot be changed")
        rows = {
            (table, key): (_compact(entry), table.part(entry, self._hardware, self._node))
            for (table, key), entry in edits.items()
            if entry is not None
        }
        old = [self._rows[table][key][1] for table, key in edits if key in self._rows[table]]
        new = [part for _, part in rows.values()]
        self.fabric.exchange(old, new, force)
        for table, key in edits:
            self._rows[table].pop(key, None)
        for (table, key), row in rows.items():
            self._rows[table][key] = row
        return old, new


class CandidateConfig:
    """Gathers the operations of one Set. Nothing shows until its edits are committed."""

    def __init__(self, datastore: Datastore) -> None:
        self._datastore = datastore
        self.edits: Edits = {}

    def delete(self, path: Path) -> None:
        if any(isinstance(step.node, Branch) and not step.node.writable for step in path):
            raise invalid("state cannot be deleted")
        for table in TABLES:
            if not schema.overlap(path, table.path):
                continue
            depth = len(table.path)
            key, inside = path[depth - 1].key if len(path) >= depth else None, path[depth:]
            if inside and inside[0].member == table.node.key:
                raise invalid("a list key goes only with its entry")
            for each in self._keys(table) if key is None else [key]:
                if not inside:
                    self.edits[table, each] = None
                elif entry := self._entry(table, each):
                    yang.remove(entry, inside)
                    self.edits[table, each] = entry

    def update(self, path: Path, value: Any) -> None:
        document = schema.ROOT.checked(yang.wrap(path, value))
        for table in TABLES:
            for _, parent in yang.find(document, table.path[:-1]):
                for entry in parent.get(table.path[-1].member, ()):
                    key = entry[table.node.key]
                    held = self._entry(table, key)
                    self.edits[table, key] = table.node.merge(held, entry) if held else entry

    def _keys(self, table: Table) -> list[Any]:
        return [*self._datastore.keys(table), *(key for at, key in self.edits if at is table)]

    def _entry(self, table: Table, key: Any) -> Json | None:
        if (table, key) in self.edits:
            return self.edits[table, key]
        return self._datastore.entry(table, key)


def _compact(entry: Json) -> bytes:
    # orjson leaves a kilobyte or more allocated behind even a short text; a copy does not.
    return bytes(memoryview(orjson.dumps(entry)))

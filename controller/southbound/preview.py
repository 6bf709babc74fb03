"""What a change would have the devices told, without telling them."""

from collections.abc import Iterator

from controller.model.change import Change
from controller.model.ledger import Ledger
from controller.southbound.entries import Entry, Key
from controller.southbound.intent import Intent


def edits_of(ledger: Ledger, replaced: Change) -> Iterator[tuple[str, list[Key], list[Entry]]]:
    """By node, what to delete and what to add. The ledger has the change, which `replaced` undoes.

    It is the difference between before and after, without the bridge between them.
    """
    old = {name: x for name, x in replaced.connections.items() if x}
    new = {
        name: ledger.connections[name] for name in replaced.connections.keys() & ledger.connections
    }
    used = {name for x in (*old.values(), *new.values()) for name in x.lightpaths}
    now = {name: ledger.lightpaths.get(name) for name in used}
    before, after = Intent(ledger.topology), Intent(ledger.topology)
    before.apply(Change({name: replaced.lightpaths.get(name, now[name]) for name in used}, {**old}))
    after.apply(Change(now, {**new}))
    for node in sorted({*before.wanted, *after.wanted}):
        was, will = before.wanted[node], after.wanted[node]
        delete = sorted((key for key in was if was[key] != will.get(key)), key=repr)
        add = sorted((entry for key, entry in will.items() if entry != was.get(key)), key=repr)
        if delete or add:
            yield node, delete, add

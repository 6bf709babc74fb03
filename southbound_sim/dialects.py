"""Ways in which real devices differ, all within what gNMI and YANG allow."""

from enum import StrEnum


class Dialect(StrEnum):
    # Refuses a configuration that names a port or a protection switch which is no component.
    STRICT_REFERENCES = "strict-references"
    # Lists its chassis, power supply and degree ports as components, which cannot be deleted.
    OWN_COMPONENTS = "own-components"
    # Answers a Get of an empty configuration with NOT_FOUND.
    NOT_FOUND = "not-found"
    # Answers a Get with one notification for each list entry, whole or leaf by leaf.
    SUBTREES = "subtrees"
    LEAVES = "leaves"
    # Returns decimals in their shortest form, and fills in defaults.
    CANONICAL = "canonical"
    # Sends a leaf as a typed scalar instead of JSON.
    SCALARS = "scalars"
    # Deletes leaf by leaf, and withdraws the text of an alarm that still stands.
    LEAF_DELETES = "leaf-deletes"
    # Follows each notification with the one before it, under that one's old timestamp.
    OUT_OF_ORDER = "out-of-order"
    # Says ABORTED for a lack of room, and does not say why a master is refused.
    TERSE_ERRORS = "terse-errors"
    # Takes a Set whatever its election id.
    NO_ARBITRATION = "no-arbitration"
    # Hangs up on a client that pings more often than gRPC's default allows.
    STOCK_PINGS = "stock-pings"


Dialects = frozenset[Dialect]
NO_DIALECTS: Dialects = frozenset()

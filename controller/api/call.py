"""What every handler is given, and the ways in which handlers describe services."""

import secrets
from bisect import bisect_right
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple, TypeVar

from google.protobuf.message import Message

from controller.daemon.engine import Engine
from controller.daemon.errors import NotFound
from controller.messages.services import STATES, connection_to_proto, lightpath_to_proto
from controller.model.ledger import Ledger
from controller.model.service import Connection
from controller.model.units import to_gbps
from controller.model.validation import check_name
from wavekeeper.v1 import service_pb2 as pb

_Message = TypeVar("_Message", bound=Message)

DEFAULT_PAGE = 100
MAX_PAGE = 1000
# gRPC clients refuse a message of over 4 MiB.
PAGE_BYTES = 1 << 20
MAX_LISTED = 5000


class Call(NamedTuple):
    engine: Engine
    actor: str

    def describe(self, connection: Connection) -> pb.Connection:
        return connection_to_proto(connection, self.engine.status_cache.status(connection))

    def refresh(self, messages: Iterable[pb.Connection]) -> None:
        """Give connections that were described before they were lit their present status."""
        for message in messages:
            if connection := self.engine.writer.ledger.connections.get(message.id):
                state, delivered, guaranteed = self.engine.status_cache.status(connection)
                message.state = STATES[state]
                message.delivered_gbps = to_gbps(delivered)
                message.guaranteed_gbps = to_gbps(guaranteed)


def given_or_new_id(given: str, prefix: str) -> str:
    if given:
        check_name("id", given)
    return given or f"{prefix}-{secrets.token_hex(6)}"


def find_connection(ledger: Ledger, name: str) -> Connection:
    check_name("id", name)
    if name not in ledger.connections:
        raise NotFound("connection", name)
    return ledger.connections[name]


def lightpaths_of(ledger: Ledger, connections: Iterable[Connection]) -> list[pb.Lightpath]:
    names = dict.fromkeys(name for connection in connections for name in connection.lightpaths)
    return [lightpath_to_proto(ledger.lightpaths[name]) for name in names]


def page_size(asked: int) -> int:
    return min(asked or DEFAULT_PAGE, MAX_PAGE)


def page(
    names: Collection[str], token: str, size: int, describe: Callable[[str], _Message | None]
) -> tuple[list[_Message], str]:
    """The messages after the id `token`, and the next token. `describe` may pass an id over."""
    ordered, size = sorted(names), page_size(size)
    messages: list[_Message] = []
    room = PAGE_BYTES
    for name in ordered[bisect_right(ordered, token) :]:
        if (message := describe(name)) is not None:
            if len(messages) == size or room < 0:
                return messages, token
            messages.append(message)
            room -= message.ByteSize()
            token = name
    return messages, ""

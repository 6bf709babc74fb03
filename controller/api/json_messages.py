"""Protobuf's JSON form, with pause points: converting a large plan takes seconds."""

import json
from collections.abc import Iterator
from typing import Any, NoReturn

from google.protobuf import json_format
from google.protobuf.message import Message

from controller.model.pauses import pause_point, pausing

# A smaller message is converted in a few milliseconds.
_LARGE_BYTES = 20_000


def from_json(text: bytes, kind: type[Message]) -> Message:
    """Raises `ValueError`."""
    try:
        fields = json.loads(text.decode(), object_hook=_with_pauses, parse_constant=_refuse)
        if not isinstance(fields, dict):
            raise ValueError("it must be an object")
        return json_format.ParseDict(fields, kind())
    except (TypeError, OverflowError, json_format.ParseError) as error:
        raise ValueError(str(error)) from None
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def to_fields(message: Message) -> dict[str, Any]:
    """A large message is converted one inner message at a time."""
    pause_point()
    if message.ByteSize() < _LARGE_BYTES:
        return _to_fields_at_once(message)
    shell, inner = type(message)(), dict[str, Any]()
    shell.CopyFrom(message)
    for field, value in message.ListFields():
        if field.message_type and not field.message_type.GetOptions().map_entry:
            shell.ClearField(field.name)
            inner[field.name] = [*map(to_fields, value)] if field.is_repeated else to_fields(value)
    return _to_fields_at_once(shell) | inner


class _PausingList(list[Any]):
    def __iter__(self) -> Iterator[Any]:
        return pausing(super().__iter__())


def _with_pauses(fields: dict[str, Any]) -> dict[str, Any]:
    pause_point()
    return {name: _PausingList(x) if isinstance(x, list) else x for name, x in fields.items()}


def _refuse(constant: str) -> NoReturn:
    raise ValueError(f"{constant} is no JSON value")


def _to_fields_at_once(message: Message) -> dict[str, Any]:
    return json_format.MessageToDict(
        message, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
    )

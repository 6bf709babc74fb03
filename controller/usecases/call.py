"""What every use case is given."""

import secrets
from typing import NamedTuple

from controller.daemon.engine import Engine
from controller.model.validation import check_name


class Call(NamedTuple):
    engine: Engine
    # Who is asking, for the audit trail.
    actor: str


def given_or_new_id(given: str, prefix: str) -> str:
    if given:
        check_name("id", given)
    return given or f"{prefix}-{secrets.token_hex(6)}"

"""Bearer tokens, who holds them, and what they may do."""

import codecs
import hashlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from controller.model.errors import InvalidInput, WavekeeperError
from controller.model.validation import check_name

_ROLES = {"operator": True, "read-only": False}
_TOKEN = re.compile(r"[!-~]{8,4096}")
_MAX_BYTES = 1 << 20


class Unauthenticated(WavekeeperError):
    pass


class Denied(WavekeeperError):
    pass


class Caller(NamedTuple):
    name: str
    may_change: bool


# By the SHA-256 of the token: the secret is not kept, and a near guess takes no longer to refuse.
Tokens = Mapping[str, Caller]


def digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def authenticate(tokens: Tokens, header: str, certified_as: str = "") -> Caller:
    """The caller behind an Authorization header. With no tokens set up, anyone is an operator."""
    if not tokens:
        return Caller(certified_as or "anonymous", may_change=True)
    scheme, _, token = header.partition(" ")
    if scheme.lower() == "bearer" and (caller := tokens.get(digest(token.strip()))):
        return caller
    raise Unauthenticated("a valid bearer token is needed")


def read_tokens(file: Path) -> dict[str, Caller]:
    """Lines of `NAME ROLE TOKEN`. No error repeats a word of the file, which might be a secret."""
    tokens: dict[str, Caller] = {}
    for number, line in enumerate(_text(file).splitlines(), 1):
        words, where = line.split(), f"{file}, line {number}"
        if not words or words[0].startswith("#"):
            continue
        if len(words) != 3 or words[1].lower() not in _ROLES or not words[0].isprintable():
            raise InvalidInput(where, "must be NAME, then operator or read-only, then TOKEN")
        name, role, token = words
        check_name(where, name)
        if digest(_checked(where, token)) in tokens:
            raise InvalidInput(where, "this token is listed twice")
        tokens[digest(token)] = Caller(name, _ROLES[role.lower()])
    if not tokens:
        raise InvalidInput(str(file), "lists no token")
    return tokens


def read_token(file: Path) -> str:
    """A client's own token, alone in a file."""
    return _checked(str(file), _text(file).strip())


def _checked(where: str, token: str) -> str:
    if not _TOKEN.fullmatch(token):
        raise InvalidInput(where, "a token is one word of 8 or more printable ASCII characters")
    return token


def _text(file: Path) -> str:
    with file.open("rb") as stream:
        data = stream.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise InvalidInput(str(file), "is larger than 1 MiB")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if wide else "utf-8-sig", errors="replace")

"""Finding the node, mode or group that a person means by a name."""

import re
import unicodedata
from collections.abc import Iterable

from controller.model.errors import InvalidInput, unknown

# Between two digits a separator matters: 1-12 is not 11-2.
_SEPARATORS = re.compile(r"(?<!\d)[\s_.-]+|[\s_.-]+(?!\d)")


def fold(name: str) -> str:
    """Alike for names that differ only in case, in spacing or in how accents are composed."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def fold_loosely(name: str) -> str:
    """Alike for `Los_Angeles` and `los angeles` too, and for names with and without accents."""
    letters = unicodedata.normalize("NFD", fold(name))
    plain = re.sub("[\u0300-\u036f]", "", letters)
    return re.sub(r"[\s_]+", "-", _SEPARATORS.sub("", plain)) or name


class Names(dict[str, str]):
    """Known names. Another spelling finds one of them if no other fits as well."""

    def __init__(self, known: Iterable[str]) -> None:
        super().__init__((name, name) for name in known)
        self._folded: dict[str, list[str]] = {}
        self._loose: dict[str, list[str]] = {}
        for name in self:
            self._folded.setdefault(fold(name), []).append(name)
            self._loose.setdefault(fold_loosely(name), []).append(name)

    def find(self, name: str) -> str | None:
        fitting = self._fitting(name)
        return fitting[0] if len(fitting) == 1 else None

    def require(self, field: str, kind: str, name: str) -> str:
        if not name:
            raise InvalidInput(field, "is empty")
        fitting = self._fitting(name)
        if not fitting:
            raise unknown(field, kind, name, self)
        if len(fitting) > 1:
            choices = " or ".join(map(repr, fitting[:5]))
            raise InvalidInput(field, f"unknown {kind} {name[:80]!r}; did you mean {choices}?")
        return fitting[0]

    def _fitting(self, name: str) -> list[str]:
        if name in self:
            return [name]
        return self._folded.get(fold(name)) or self._loose.get(fold_loosely(name), [])

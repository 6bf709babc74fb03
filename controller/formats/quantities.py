"""Numbers as people write them: `100G`, `1.5T`, `60%`, `1 234,5 km`.

Each parser takes the name of the field, for its error, and the text. `decimal` is the writer's
decimal mark. Under `Marks.UNKNOWN`, `1.234` is a little over one and `1,234` is refused.
"""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from enum import Enum

from controller.model.errors import InvalidInput


class Marks(Enum):
    """What is known of a writer's decimal mark."""

    POINT = "."
    COMMA = ","
    # `1,234` is refused.
    UNKNOWN = "unknown"
    # As in a file with semicolons: `1.234` is refused.
    LIKELY_COMMA = "likely comma"


_QUANTITY = re.compile(r"([+-]?[\d.,][\d.,' ]*(?:e[+-]?\d+)?) *([^\d]*)", re.ASCII | re.I)
# One mark before exactly three digits: a fraction to some, thousands to others.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])(?:\d{2,3}\1)*\d{3}(?:(?!\1)[.,]\d*)?")
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2019": "'"})
_MAX_LENGTH = 64

GBPS_IN = {"": 1.0} | {
    prefix + suffix: gbps
    for prefix, gbps in {"m": 1e-3, "g": 1.0, "t": 1e3}.items()
    for suffix in ("", "b", "bps", "b/s", "bit", "bit/s", "bits", "bits/s", "be", "e")
}
KM_IN = {"": 1.0, "km": 1.0, "m": 1e-3, "mi": 1.609344, "mile": 1.609344, "miles": 1.609344}
SECONDS_IN = {"": 1.0, "ms": 1e-3, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
SHARE_IN = {"": 1.0, "%": 0.01}

_YES = {"true", "yes", "y", "t", "1", "on", "x", "wahr", "vrai", "verdadero", "ja", "oui"}
_NO = {"false", "no", "n", "f", "0", "off", "falsch", "faux", "falso", "nein", "non"}


def parse_number(field: str, text: str, decimal: Marks = Marks.UNKNOWN) -> float:
    return parse_quantity(field, text, {"": 1.0}, "a number", decimal)


def parse_gbps(field: str, text: str, decimal: Marks = Marks.UNKNOWN) -> float:
    """A rate in Gb/s, which is also the unit of a bare number."""
    if re.search(r"\d\s*[MGT]B(/s|ps)", text):
        raise InvalidInput(field, f"{text[:80]!r} reads as bytes; write bits, as in 100Gb/s")
    return parse_quantity(field, text, GBPS_IN, "a rate such as 100, 100G or 1.5T", decimal)


def parse_ratio(field: str, text: str, decimal: Marks = Marks.UNKNOWN) -> float:
    """A share from 0 to 1."""
    ratio = parse_quantity(field, text, SHARE_IN, "a ratio such as 0.6 or 60%", decimal)
    if not 0 <= ratio <= 1:
        raise InvalidInput(field, f"must be from 0 to 1, or from 0% to 100%, not {text.strip()}")
    return ratio


def parse_km(field: str, text: str, decimal: Marks = Marks.UNKNOWN) -> float:
    return parse_quantity(field, text, KM_IN, "a length such as 80 or 80km", decimal)


def parse_seconds(field: str, text: str) -> float:
    return parse_quantity(field, text, SECONDS_IN, "a time such as 30, 500ms or 2h")


def parse_flag(field: str, text: str) -> bool:
    word = text.strip().casefold()
    if word not in _YES and word not in _NO:
        raise InvalidInput(field, f"{text[:80]!r} is neither true nor false")
    return word in _YES


def parse_quantity(
    field: str,
    text: str,
    units: Mapping[str, float],
    expected: str,
    decimal: Marks = Marks.UNKNOWN,
) -> float:
    """A finite number, times the factor of its unit."""
    digits, unit = _split(text)
    try:
        value = float(_plain(field, digits, decimal)) * units[unit]
    except (ValueError, KeyError):
        value = math.nan
    if not math.isfinite(value):
        problem = f"{text[:80]!r} is not" if text.strip() else "is empty; it must be"
        raise InvalidInput(field, f"{problem} {expected}")
    # Scaling must not turn 57% into 0.5700000000000001.
    return value if units[unit] == 1 else float(f"{value:.15g}")


def marks_in(texts: Iterable[str], otherwise: Marks) -> Marks:
    """The decimal mark, if some of these numbers reveal it and all of those agree."""
    seen = set()
    for text in texts:
        digits, _ = _split(text)
        marks = re.findall("[.,]", digits)
        if marks and marks.count(marks[-1]) == 1 and not _AMBIGUOUS.fullmatch(digits):
            seen.add(Marks(marks[-1]))
    return seen.pop() if len(seen) == 1 else otherwise


def _split(text: str) -> tuple[str, str]:
    """The digits and the unit; no digits if the text is no quantity."""
    text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES).strip()
    match = _QUANTITY.fullmatch(text) if len(text) <= _MAX_LENGTH else None
    return (match[1].strip(), match[2].casefold()) if match else ("", "")


def _plain(field: str, digits: str, decimal: Marks) -> str:
    """The digits as `float` reads them."""
    if _AMBIGUOUS.fullmatch(digits):
        mark = digits[-4]
        if (decimal, mark) in ((Marks.UNKNOWN, ","), (Marks.LIKELY_COMMA, ".")):
            whole, fraction = digits.replace(mark, ""), f"{digits}0"
            raise InvalidInput(field, f"{digits!r} is ambiguous; write {whole} or {fraction}")
        if (decimal, mark) in ((Marks.POINT, ","), (Marks.COMMA, ".")):
            return digits.replace(mark, "")
    elif grouped := _GROUPED.fullmatch(digits):
        digits = digits.replace(grouped[1], "")
    return digits.replace(",", ".")

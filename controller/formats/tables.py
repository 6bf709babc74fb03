"""Rows of text from a CSV file or a workbook, beneath a header that is found, not assumed."""

import csv
import difflib
import io
import re
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import IO

from controller.formats.quantities import Marks, marks_in
from controller.formats.text_files import MAX_FILE_BYTES, note, text_of
from controller.model.errors import InvalidInput

# How far down a header is looked for.
MAX_TITLE_ROWS = 100
MAX_LINE_CHARACTERS = 1 << 20
_SAMPLE_ROWS = 1000
_DELIMITERS = ",;\t|"
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_TOTALS = ("total", "totals", "sum", "grand total", "subtotal")

# The number that a spreadsheet shows for the row, and its trimmed cells.
Row = tuple[int, list[str]]
IsHeader = Callable[[list[str]], bool]


@dataclass(frozen=True)
class Table:
    origin: str
    header: list[str]
    header_row: int
    # Lazy. None is empty, and each is as wide as the header.
    rows: Iterator[Row]
    # The first rows, again.
    sample: list[Row]
    default_marks: Marks

    def marks(self, columns: Iterable[int]) -> Marks:
        """The decimal mark of these columns of numbers."""
        cells = (cells[column] for column in columns for _, cells in self.sample)
        return marks_in(cells, self.default_marks)

    def error(self, row: int, error: InvalidInput) -> InvalidInput:
        return InvalidInput(f"{self.origin}, row {row}, {error.field}", error.problem)


class Columns:
    """The columns of one kind of table, each with the headings that people give it."""

    def __init__(self, headings: Mapping[str, str], required: Sequence[str]) -> None:
        self.required = required
        self._names = {
            _key(heading): name
            for name, others in headings.items()
            for heading in (name, *others.split())
        }

    def name(self, heading: str) -> str | None:
        """Case, spaces and a unit in brackets do not matter."""
        return self._names.get(_key(heading)) or self._names.get(_key(split_unit(heading)[0]))

    def match(self, cells: list[str]) -> bool:
        return set(self.required) <= set(map(self.name, cells))

    def find(self, table: Table) -> dict[str, int]:
        """The position of each column. A misspelt heading is refused, and a foreign one noted."""
        found: dict[str, int] = {}
        place = f"{table.origin}, row {table.header_row}"
        others = []
        for position, heading in enumerate(table.header):
            if (name := self.name(heading)) is None:
                others += [heading] if heading else []
            elif found.setdefault(name, position) != position:
                first = table.header[found[name]]
                raise InvalidInput(place, f"{first!r} and {heading!r} both give {name}; keep one")
        absent = [key for key, name in self._names.items() if name not in found]
        for heading in others:
            if near := difflib.get_close_matches(_key(heading), absent, n=1, cutoff=0.8):
                hint = f"did you mean {self._names[near[0]]!r}?"
                raise InvalidInput(place, f"unknown column {heading[:80]!r}; {hint}")
        if others:
            note(table.origin, f"columns ignored: {', '.join(repr(h[:40]) for h in others[:20])}")
        return found


def split_unit(heading: str) -> tuple[str, str]:
    """`Rate (Mb/s)` is `Rate` and `Mb/s`."""
    match = re.fullmatch(r"([^(\[]*)[(\[]([^)\]]*)[)\]]", heading)
    if not match and heading.endswith("%"):
        return heading[:-1], "%"
    return (match[1], match[2].strip()) if match else (heading, "")


def with_unit(cell: str, unit: str) -> str:
    """A bare number takes the unit of its column."""
    return f"{cell} {unit}" if unit and cell[-1:].isdigit() else cell


def _key(heading: str) -> str:
    return "".join(filter(str.isalnum, heading.casefold()))


def is_workbook(head: bytes) -> bool:
    return head.startswith((_ZIP, _OLE))


@contextmanager
def open_table(
    stream: IO[bytes], origin: str, is_header: IsHeader, names: Collection[str] = ()
) -> Iterator[Table | None]:
    """The first table with such a header. `names` help to recognise a legacy code page."""
    stream.seek(0)
    if is_workbook(stream.read(4)):
        tables = sheet_tables(read_workbook(stream, origin), origin, is_header)
        if len(tables) > 1:
            note(tables[0].origin, f"only this sheet is read, of {len(tables)} with such a table")
        yield tables[0] if tables else None
    else:
        with text_of(stream, origin, names=names) as text:
            yield csv_table(text, origin, is_header)


def csv_table(text: IO[str], origin: str, is_header: IsHeader) -> Table | None:
    """The delimiter is the one under which a header appears."""
    lines = _lines(text, origin)
    head = list(islice(lines, MAX_TITLE_ROWS))
    for delimiter in _DELIMITERS:
        for number, line in enumerate(head, 1):
            # Each line is tried alone, so that a stray quote in a title swallows nothing.
            cells = _split_line(line.lstrip("\ufeff#"), delimiter)
            if len(cells) > 1 and is_header(cells):
                rows = _csv_rows(chain(head[number:], lines), delimiter, origin, number)
                marks = Marks.LIKELY_COMMA if delimiter == ";" else Marks.UNKNOWN
                return _table(origin, (number, cells), rows, marks)
    return None


def _lines(text: IO[str], origin: str) -> Iterator[str]:
    for line in iter(partial(text.readline, MAX_LINE_CHARACTERS), ""):
        if len(line) == MAX_LINE_CHARACTERS:
            raise InvalidInput(origin, f"has a line of over {MAX_LINE_CHARACTERS:,} characters")
        yield line


def _split_line(line: str, delimiter: str) -> list[str]:
    try:
        return _trimmed(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))
    except csv.Error:
        return []


def _csv_rows(lines: Iterable[str], delimiter: str, origin: str, number: int) -> Iterator[Row]:
    try:
        for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            number += 1
            yield number, _trimmed(cells)
    except csv.Error as error:
        raise InvalidInput(f"{origin}, row {number + 1}", f"{error}; is a quote open?") from None


def _trimmed(cells: list[str]) -> list[str]:
    # Besides spaces: those that paste in from the web, and the Ctrl-Z that ends a DOS file.
    return [cell.strip(" \t\n\xa0\u202f\u3000\u200b\ufeff\x1a") for cell in cells]


def read_workbook(stream: IO[bytes], origin: str) -> dict[str, list[list[str]]]:
    """Every visible sheet of an xlsx, xls or ods file, by name."""
    import python_calamine as calamine

    try:
        stream.seek(0)
        if stream.read(4) == _ZIP:
            with zipfile.ZipFile(stream) as archive:
                size = sum(member.file_size for member in archive.infolist())
        else:
            size = stream.seek(0, io.SEEK_END)
        if size > MAX_FILE_BYTES:
            raise InvalidInput(origin, f"unpacks to over {MAX_FILE_BYTES >> 20} MiB; use CSV")
        stream.seek(0)
        book = calamine.CalamineWorkbook.from_filelike(stream)
        return {
            sheet.name: [
                _trimmed([_cell_text(cell) for cell in row])
                for row in book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            ]
            for sheet in book.sheets_metadata
            if sheet.visible == calamine.SheetVisibleEnum.Visible
        }
    except (calamine.CalamineError, zipfile.BadZipFile) as error:
        raise InvalidInput(origin, f"cannot be read as a workbook: {error}") from None


def _cell_text(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    text = f"{cell:.15g}"
    # A true number must not look like digits in groups of three.
    return f"{text}0" if text[-4:-3] == "." else text


def sheet_tables(
    sheets: Mapping[str, list[list[str]]], origin: str, is_header: IsHeader
) -> list[Table]:
    tables = []
    for name, cells in sheets.items():
        rows = enumerate(cells, 1)
        header = next((row for row in islice(rows, MAX_TITLE_ROWS) if is_header(row[1])), None)
        if header:
            tables.append(_table(f"{origin}, sheet {name!r}", header, rows, Marks.UNKNOWN))
    return tables


def _table(origin: str, header: Row, rows: Iterator[Row], marks: Marks) -> Table:
    number, headings = header
    width = max(position for position, heading in enumerate(headings, 1) if heading)
    body = _body(origin, headings[:width], rows)
    sample = list(islice(body, _SAMPLE_ROWS))
    return Table(origin, headings[:width], number, chain(sample, body), sample, marks)


def _body(origin: str, header: list[str], rows: Iterator[Row]) -> Iterator[Row]:
    """Leave out empty rows, comments, totals, and the header where a new page repeats it."""
    width = len(header)
    for number, cells in rows:
        if len(cells) != width or "" in cells:
            filled = [cell for cell in cells if cell]
            if not filled or (cells[0].startswith("#") and len(cells) < width):
                continue
            if len(filled) == 1 and filled[0].startswith("# "):
                continue
            if _is_total(filled):
                note(f"{origin}, row {number}", "a row of totals is left out")
                continue
            if any(cells[width:]):
                raise InvalidInput(
                    f"{origin}, row {number}",
                    f"has more cells than the header's {width}; quote a value with a comma in it",
                )
            cells = (cells + [""] * width)[:width]
        if cells != header:
            yield number, cells


def _is_total(filled: list[str]) -> bool:
    label, *rest = filled
    return label.casefold().rstrip(":") in _TOTALS and all(cell[0].isdigit() for cell in rest)

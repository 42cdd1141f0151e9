"""Spreadsheets. python-calamine gives the cells, and the table finder for text does the rest."""

import contextlib
import io
import re
import zipfile
from pathlib import Path
from typing import IO, Any
from xml.parsers import expat

from .. import _checks
from .._checks import SHORTEST_RECORD
from . import archives, text
from .contents import Contents, Request

MOST_CELLS = 2**24  # in the rectangle that a sheet spans, all of which the library loads
OLD_EXCEL = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"

_QUICKLY_COUNTED = 2**25  # bytes of XML
_RANGE = re.compile(rb'<(?:\w+:)?dimension ref="\w+:([A-Z]{1,3})(\d+)"')
_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d+)"[^>/]*>')


def is_workbook(names: list[str]) -> bool:
    return bool({"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(names))


def read_sheet(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    calamine = _checks.optional("python_calamine", "formats")
    if zipfile.is_zipfile(path):
        _require_room(path)
    try:
        book = calamine.CalamineWorkbook.from_filelike(resources.enter_context(path.open("rb")))
    except calamine.PasswordError:
        raise ValueError("it is locked with a password; save it without one") from None
    sheets = {
        about.name: book.get_sheet_by_name(about.name).to_python(skip_empty_area=False)
        for about in book.sheets_metadata
        if about.typ == calamine.SheetTypeEnum.WorkSheet
    }
    filled = [name for name, rows in sheets.items() if _holds_a_record(rows)]
    if not filled:
        raise ValueError("it holds no table of numbers; check that it is the right file")
    place, request = request.part(filled, "sheets")
    rows = sheets[filled[place]]
    # Text that was pasted into one column keeps its own separators.
    lines = ("\t".join(map(_as_text, row)) + "\n" for row in rows)
    contents = text.read_table(io.StringIO("".join(lines)), request)
    contents.format = f"spreadsheet, sheet {filled[place]!r}"
    return contents


def _as_text(cell: Any) -> str:
    return re.sub(r'[\t\r\n"]', " ", cell) if isinstance(cell, str) else str(cell)


def _holds_a_record(rows: list[list[Any]]) -> bool:
    """True if a row or a column has enough numbers, as such or as text."""
    marks = [
        [
            type(c) in (int, float) or (isinstance(c, str) and bool(re.match(r"\s*[-+]?\d", c)))
            for c in row
        ]
        for row in rows[:1000]
    ]
    return any(sum(line) >= SHORTEST_RECORD for line in (*marks, *zip(*marks, strict=False)))


def _require_room(path: Path) -> None:
    """The library takes memory for every cell up to the farthest, and aborts if there is none."""
    with zipfile.ZipFile(path) as archive:
        archives.require_room(sum(member.file_size for member in archive.infolist()), path)
        for member in archive.infolist():
            if re.fullmatch(r"xl/worksheets/[^/]*\.xml|content\.xml", member.filename):
                with archive.open(member) as file:
                    if member.filename == "content.xml":
                        _OpenDocumentCounter().count(file)
                    else:
                        _count_excel_cells(file, member.file_size)


def _require_cells(rows: int, columns: int, earlier: int = 0) -> None:
    if earlier + rows * columns > MOST_CELLS:
        raise ValueError(
            f"a sheet reaches to row {rows} and column {columns}, over the limit of {MOST_CELLS} "
            "cells; delete stray cells, or save it as CSV"
        )


def _count_excel_cells(file: IO[bytes], size: int) -> None:
    columns, last, rest = {b"A"}, 1, b""
    while block := file.read(2**20):
        cells = _CELL.findall(rest + block)
        # The stated range may count cells that are only formatted. It is believed of a sheet that
        # would take seconds to count.
        if not rest and size > _QUICKLY_COUNTED:
            cells += _RANGE.findall(block)
        columns.update(column for column, _ in cells)
        last, rest = max([last, *(int(row) for _, row in cells)]), block[-256:]
        widest = max(columns, key=lambda letters: (len(letters), letters))
        _require_cells(last, sum((c - 64) * 26**i for i, c in enumerate(reversed(widest))))


class _OpenDocumentCounter:
    """A row or a cell of an .ods file may say that it is repeated any number of times."""

    def __init__(self) -> None:
        self._row = self._column = self._rows = self._columns = self._earlier = 0

    def count(self, file: IO[bytes]) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        parser.ParseFile(file)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        kind = tag.rpartition(":")[2]
        about = {key.rpartition(":")[2]: value for key, value in attributes.items()}
        if kind == "table":
            self._earlier += self._rows * self._columns
            self._row = self._rows = self._columns = 0
        elif kind == "table-row":
            self._row += max(int(about.get("number-rows-repeated", 1)), 1)
            self._column = 0
        elif kind.endswith("table-cell"):
            self._column += max(int(about.get("number-columns-repeated", 1)), 1)
            if any("value" in key or key == "formula" for key in about):
                self._rows, self._columns = self._row, max(self._columns, self._column)
                _require_cells(self._rows, self._columns, self._earlier)

"""Tables of numbers in text, however they were saved."""

import codecs
import contextlib
import dataclasses
import io
import re
from pathlib import Path
from typing import IO

import numpy as np

from .._checks import Array
from . import labview, lists, tables, text_complex
from .contents import Contents, Request
from .stored import as_complex, in_memory, require_size
from .text_body import BLOCK, Body, blocks_of
from .text_header import read_header
from .text_layout import find_layout

_TEKTRONIX_IQ = re.compile(r"^\W*IQ_(span|centerFrequency|sampleRate|rbw)\b", re.M)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def encoding_of(path: Path) -> str | None:
    """None if the file is not text."""
    with path.open("rb") as file:
        head = file.read(BLOCK)
    encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if encoding is None and len(head) >= 4 and head.count(0) > 0.4 * len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is None:
        replaced = head.decode("utf-8", "replace")[:-1].count("\ufffd")
        encoding = "cp1252" if replaced else "utf-8"
    start = head.decode(encoding, "replace")[:4096]
    controls = sum(c < " " and c not in "\t\r\n\f\x1a" for c in start)
    return None if controls > len(start) / 200 else encoding


def read_text(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    file = resources.enter_context(path.open(encoding=encoding_of(path), errors="replace"))
    return read_table(file, request, is_fid=path.suffix.lower() == ".fid")


def read_table(file: IO[str], request: Request, *, is_fid: bool = False) -> Contents:
    head = "".join(file.readlines(4 * BLOCK)) + file.readline() + file.readline()
    if labview.is_labview(head):
        return labview.read_labview(head + file.read(), request)
    if lists.may_be_a_list(head):
        head += file.read()
        if contents := lists.read_list(head, request):
            return contents
        file = io.StringIO(head)
        head = "".join(file.readlines(4 * BLOCK))
    whole = head + file.read() if text_complex.has_complex(head) else None
    if whole is not None:
        file = io.StringIO(text_complex.real_parts(whole))
        head = "".join(file.readlines(4 * BLOCK))
    lines = head.split("\n")[:5000]
    layout = find_layout(lines, request.decimal)
    header = read_header(lines, layout)
    request.require_length(header.rows)
    body = Body(layout, request, header.segments)
    table = body.read(blocks_of(head.split("\n", layout.first_line)[-1], file))
    require_size(header.rows * header.segments, max(table.shape), "rows")
    if whole is not None:
        rows = text_complex.imaginary_parts(whole.split("\n", layout.first_line)[-1])
        table = as_complex(table, Body(layout, request).read(blocks_of(rows)))
    libfid = is_fid and table.shape[1] == 2
    if libfid:
        header.time_unit, header.is_timed = header.time_unit or "ms", True
    alternates = table.shape[1] == 2 and _TEKTRONIX_IQ.search("\n".join(lines[: layout.first_line]))
    if alternates:  # its step is that of one value, and half that of a pair
        header.stated = [
            dataclasses.replace(c, value=2 * c.value) if c.kind == "step" else c
            for c in header.stated
        ]
        if not request.may_alternate:
            request.pick(header.names[1:] or ["0"], several=True)
        request = request.alternating()
    contents = _contents("libfid text" if libfid else "text", table, header, body, request)
    contents.alternates = bool(alternates)
    contents.notes[:0] = body.notes
    return contents


def _contents(
    kind: str, table: Array, header: tables.Header, body: Body, request: Request
) -> Contents:
    named_time = header.time_columns or header.counter_column is not None
    if not named_time and tables.time_axis(table, request, body.notes) == 1:
        return _by_rows(table, header, request)
    contents = tables.table_contents(kind, table, header, request, body.place)
    has_axis = len(contents.names) < table.shape[1]
    if not has_axis and (gaps := body.gaps(request.blank_rows)):
        table = np.insert(table, gaps, np.nan, axis=0)
        return tables.table_contents(kind, table, header, request, body.place)
    return contents


def _by_rows(table: Array, header: tables.Header, request: Request) -> Contents:
    """One record a row, perhaps with a row of times."""
    header.names = []
    if not request.channels and (len(table) == 1 or not tables.has_times(table.real)):
        array = in_memory(table).without_ones([0])
        return Contents("text", [array], [""], [""], [[*header.stated]], oriented=True)
    contents = tables.table_contents("text", table.T, header, request, lambda i: f"column {i + 1}")
    if not request.channels:
        records = np.array([channel.whole() for channel in contents.channels])
        contents.channels = [in_memory(records).without_ones([0])]
        contents.chosen = contents.names = [""]
    return contents

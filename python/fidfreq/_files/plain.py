"""Files that hold one array: .npy and raw binary."""

import contextlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._checks import SHORTEST_RECORD
from . import tables, text_header
from .claims import Claim
from .contents import Contents, Request
from .stored import Stored, mapped, paired


def read_npy(path: Path, request: Request, _: contextlib.ExitStack) -> Contents:
    with path.open("rb") as file:
        shape, fortran, dtype = npy_header(file)
        offset = file.tell()
    array = mapped(path, dtype, shape[::-1] if fortran else shape, offset)
    return array_contents("NumPy .npy", "", array.reversed() if fortran else array, request)


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    form = np.lib.format
    header = (
        form.read_array_header_1_0 if form.read_magic(file)[0] == 1 else form.read_array_header_2_0
    )(file)
    if header[2].hasobject:
        raise ValueError(
            "it holds pickled Python objects, which are never loaded; save an array of numbers"
        )
    return header


def array_contents(kind: str, name: str, array: Stored, request: Request) -> Contents:
    """An array of records, or a narrow one that is a table of times and channels."""
    shape, header = array.shape, tables.Header()
    numeric = [name for name in array.dtype.names or () if array.dtype[name].kind in "iufc"]
    is_pair = numeric == ["r", "i"] or (numeric == ["real", "imag"] and len(shape) > 1)
    if is_pair and not request.channels:  # h5py's names, which it joins only for floats
        array, numeric = paired(*map(array.field, numeric)), []
    if numeric and len(shape) == 1:
        header = text_header.header_of(numeric)
        request.require_length(shape[0])
        rows = array.whole()
        table = np.column_stack([rows[n] for n in header.names])
    elif (
        len(shape) == 2
        and array.dtype.kind in "iuf"
        and min(shape) < SHORTEST_RECORD <= max(shape)
        and _is_table(array, request)
    ):
        request.require_length(max(shape))
        table = array.whole() if shape[0] > shape[1] else array.whole().T
    else:
        request.require_no_channels()
        return Contents(kind, [array], [name], [name], [[]])
    table = table.astype(np.result_type(table.dtype, float))
    return tables.table_contents(kind, table, header, request, lambda i: f"index {i}")


def _is_table(array: Stored, request: Request) -> bool:
    tall = array.shape[0] > array.shape[1]
    if request.axis is not None and request.axis % 2 == tall:
        return False
    return min(array.shape) > 1 and (
        tall
        or bool(request.channels)
        or tables.has_times(array.fetch((slice(0, array.shape[0]), slice(0, 4096))).astype(float))
    )


def read_raw(path: Path, request: Request, _: contextlib.ExitStack) -> Contents:
    """With `iq`, I and Q alternate."""
    dtype, ways = np.dtype(request.dtype), 2 if request.iq else 1
    size = path.stat().st_size - request.header_bytes
    notes = []
    if request.following is not None and request.record_length:
        record = request.record_length * ways * dtype.itemsize
        if size > record and size % record:
            size -= size % record
            notes.append(
                "it ends within a record, which waits for its rest; if the file is complete, "
                "check `record_length`, `dtype` and `header_bytes`"
            )
    if size <= 0 or size % (ways * dtype.itemsize):
        raise ValueError(
            f"its {size} bytes are no whole number of samples, so it may be truncated; "
            "check `dtype` and `header_bytes`"
        )
    frames = mapped(path, dtype, (size // (ways * dtype.itemsize), ways), request.header_bytes)
    contents = interleaved("raw binary", frames, request, [])
    contents.notes, contents.grows = notes, request.record_length is not None
    return contents


def interleaved(kind: str, frames: Stored, request: Request, claims: list[Claim]) -> Contents:
    names = [str(c) for c in range(frames.shape[1])]
    picked = request.pick(names, several=True)
    channels = [frames.column(c) for c in picked]
    return Contents(kind, channels, [names[c] for c in picked], names, [claims], oriented=True)

"""NumPy's .npz archives, read a part at a time."""

import contextlib
import functools
import math
import shutil
import struct
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array
from . import archives, named, plain
from .contents import Contents, Request
from .stored import Index, Stored, mapped, require_size

_WASTED = 2**22  # bytes that may be unpacked in vain for one part


def read_npz(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    archive = resources.enter_context(zipfile.ZipFile(path))
    file, refusal = named.Named("NumPy .npz"), None
    for member in (m for m in archive.infolist() if m.filename.endswith(".npy")):
        try:
            array = _npz_member(
                path, resources.enter_context(archive.open(member)), member, resources
            )
        except ValueError as error:
            refusal = error
            continue
        name = member.filename.removesuffix(".npy")
        if math.prod(array.shape) == 1 and array.dtype.itemsize <= named.LONGEST_TEXT:
            file.values[name] = array.whole()
        elif array.dtype.kind in "iufc":
            file.arrays[name] = functools.partial(lambda a: a, array)
        elif array.dtype.names:
            file.add_structured(name, array)
    if refusal and (not file.arrays or "truncated" in str(refusal)):
        raise refusal
    return named.contents_of(file, request)


def _npz_member(
    path: Path, file: Any, member: zipfile.ZipInfo, resources: contextlib.ExitStack
) -> Stored:
    shape, fortran, dtype = plain.npy_header(file)
    start, stored = file.tell(), (shape[::-1] if fortran else shape) or (1,)
    most = min(member.file_size, 1100 * member.compress_size)  # deflate packs no tighter
    require_size(start + math.prod(shape) * dtype.itemsize, most)
    if member.compress_type == zipfile.ZIP_STORED and math.prod(shape) > 0:
        with path.open("rb") as raw:
            raw.seek(member.header_offset + 26)
            data = raw.tell() + 4 + sum(struct.unpack("<HH", raw.read(4)))
        array = mapped(path, dtype, stored, data + start)
    else:
        array = _compressed(file, stored, dtype, resources)
    return array.reversed() if fortran else array


def _compressed(
    file: Any, shape: tuple[int, ...], dtype: np.dtype[Any], resources: contextlib.ExitStack
) -> Stored:
    """Rows are unpacked as they are wanted. For columns, the whole is unpacked once, to disk."""
    start, row = file.tell(), math.prod(shape[1:]) * dtype.itemsize
    unpacked: list[Stored] = []

    def fetch(index: Index) -> Array:
        first, *_ = spans = [range(size)[part] for size, part in zip(shape, index, strict=True)]
        wanted = math.prod(map(len, spans)) * dtype.itemsize
        if not unpacked and len(first) * row > wanted + _WASTED:
            target = archives.scratch_folder(resources) / "array"
            file.seek(start)
            with target.open("wb") as copy:
                shutil.copyfileobj(file, copy, 2**20)
            unpacked.append(mapped(target, dtype, shape))
        if unpacked:
            return unpacked[0].fetch(index)
        file.seek(start + first.start * row)
        rows = np.frombuffer(file.read(len(first) * row), dtype).reshape(-1, *shape[1:])
        return rows[(slice(None), *index[1:])]

    return Stored(shape, dtype, fetch)

"""MATLAB files before version 7.3, through SciPy. Later ones are HDF5."""

import contextlib
import functools
import struct
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks, _core
from . import named
from .contents import Contents, Request
from .named_claims import text_of
from .stored import in_memory, require_size, unloaded


def read_matlab(path: Path, request: Request, _: contextlib.ExitStack) -> Contents:
    io = _checks.optional("scipy.io", "formats")
    with path.open("rb") as file:
        head = file.read(128)
        require_size(128, len(head))
        while head.startswith(b"MATLAB 5") and len(tag := file.read(8)) == 8:
            end = file.tell() + struct.unpack("<I" if head.endswith(b"IM") else ">I", tag[4:])[0]
            require_size(end, path.stat().st_size)
            file.seek(end)
    found = named.Named("MATLAB", by_columns=True)

    def visit(name: str, value: Any) -> None:
        if not isinstance(value, np.ndarray):
            return
        if value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                visit(f"{name}/{field}", value[field].item())
        elif value.dtype.names or value.dtype.kind == "O":  # an array of structs, or of cells
            for number, item in enumerate(value.ravel(order="F").reshape(-1, 1), 1):
                if value.dtype.names:
                    visit(f"{name}({number})", item)
                else:
                    visit(f"{name}{{{number}}}", item[0])
        elif value.dtype.kind in "iufcU" and value.size == 1:
            found.values[name] = value
        elif value.dtype.kind in "iufc" and value.size:
            found.arrays[name] = functools.partial(in_memory, value)

    wanted = []
    for name, shape, _class in io.whosmat(path, appendmat=False):
        if max(shape) > _core.max_length and request.record_length is None and not request.streams:
            found.arrays[name] = functools.partial(unloaded, shape)
        else:
            wanted.append(name)
    for name, value in io.loadmat(path, appendmat=False, variable_names=wanted).items():
        visit(name, value)
    found.nested = {name for name in found.arrays if "(" in name or "{" in name}
    read_tektronix_settings(found)
    return named.contents_of(found, request)


def read_tektronix_settings(file: named.Named) -> None:
    """Its step and its trigger's place count values, of which an I/Q sample has two."""
    kind, step = text_of(file.values.get("waveformType")), file.values.get("sampleInterval")
    if not kind or step is None:
        return
    if "zeroIndex" in file.values:
        file.values.setdefault("tstart", -np.asarray(file.values["zeroIndex"], float) * step)
    if kind.upper() == "IQ":
        file.values["sampleInterval"] = 2 * step

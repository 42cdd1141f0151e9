"""HDF5 files, also as MATLAB 7.3 and oscilloscopes write them, through h5py."""

import contextlib
import dataclasses
import errno
import functools
import os
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from . import matlab, named, named_claims
from .claims import Times
from .contents import Contents, Request
from .named_claims import text_of
from .stored import Stored, in_memory, paired


def is_hdf5(path: Path) -> bool:
    """Its mark may follow a user block of 512 bytes times a power of two."""
    with path.open("rb") as file:
        for start in (0, *(512 << power for power in range(path.stat().st_size.bit_length() - 9))):
            file.seek(start)
            if file.read(8) == b"\x89HDF\r\n\x1a\n":
                return True
    return False


def _opened(path: Path) -> Any:
    """A file that is written in SWMR mode, or was until a crash, opens only in that mode."""
    h5py = _checks.optional("h5py", "formats")
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if error.errno == errno.EAGAIN or "unable to lock" in str(error):
            raise ValueError(
                "its writer has locked it; wait until it is closed, or write it in SWMR mode"
            ) from None
        with contextlib.suppress(OSError):
            return h5py.File(path, "r", swmr=True)
        raise


def linked_files(path: Path) -> list[Path]:
    """The other files in which its datasets keep their samples, at any depth."""
    found = [path]
    for file in found:  # which grows meanwhile
        with contextlib.suppress(OSError, ValueError, ImportError, RuntimeError, KeyError):
            if file.is_file() and is_hdf5(file):
                with _opened(file) as top:
                    names = [name for _, item in _items(top) for name in _sources(item)]
                linked = (Path(os.path.normpath(file.parent / name)) for name in names)
                found += [other for other in dict.fromkeys(linked) if other not in found]
    return found[1:]


def _items(top: Any) -> list[tuple[str, Any]]:
    items: list[tuple[str, Any]] = []
    top.visititems(lambda name, item: items.append((name, item)))
    return items


def _sources(item: Any) -> list[str]:
    if getattr(item, "is_virtual", False):
        names = [source.file_name for source in item.virtual_sources()]
    else:
        names = [name for name, _, _ in getattr(item, "external", None) or ()]
    return [name for name in names if name != "."]


def read_hdf5(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    h5py = _checks.optional("h5py", "formats")
    top = resources.enter_context(_opened(path))
    with path.open("rb") as raw:
        is_matlab = raw.read(6) == b"MATLAB" or bool(
            top.userblock_size and path.suffix.lower() == ".mat"
        )
    file = named.Named("MATLAB 7.3" if is_matlab else "HDF5", by_columns=is_matlab)
    scales = set()

    def visit(key: str | bytes, item: Any) -> None:
        name = text_of(key) if isinstance(key, bytes) else key
        file.add_values(name, item.attrs)
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or not item.size:
            return
        kind = item.attrs.get("MATLAB_class")
        if kind == b"char":
            if item.size <= named.LONGEST_TEXT:
                file.values[name] = "".join(map(chr, item[()].ravel()))
        elif kind == b"cell" and h5py.check_ref_dtype(item.dtype) and "{" not in name:
            for number, reference in enumerate(item[()].ravel(), 1):
                file.nested.add(cell := f"{name}{{{number}}}")
                visit(cell, top[reference])
        elif item.size == 1 and item.dtype.kind in "iufSO":
            file.values[name] = item[()]
        elif item.dtype.kind in "iufc" or item.dtype.names == ("real", "imag"):
            file.arrays[name] = functools.partial(_dataset, item, is_matlab)
            axis = -1 if request.axis is None else request.axis
            if -item.ndim <= axis < item.ndim and "DIMENSION_LIST" in item.attrs:
                for scale in item.dims[axis % item.ndim].values()[:1]:
                    scales.add(scale.name.lstrip("/"))
                    if unit := text_of(scale.attrs.get("units", "")):
                        file.axes[name] = Times(in_memory(scale), repr(scale.name), unit)
        elif item.dtype.names and item.size > 1 and _was_written(item):
            file.add_structured(name, in_memory(item))

    visit("", top)
    top.visititems(visit)
    for name in scales:
        if not named_claims.is_about_time(name):
            file.arrays.pop(name, None)
    matlab.read_tektronix_settings(file)
    return dataclasses.replace(named.contents_of(file, request), grows=top.swmr_mode)


def _was_written(item: Any) -> bool:
    return bool(item.is_virtual or item.external or item.id.get_storage_size())


def _dataset(item: Any, is_matlab: bool) -> Stored:
    if not _was_written(item):
        raise ValueError(f"its dataset {item.name!r} was never written; save it again")
    array = in_memory(item)
    if item.dtype.names:
        array = paired(array.field("real"), array.field("imag"))
    # Keysight stores integers as counts, and floats in volts.
    if item.dtype.kind in "iu" and "YInc" in (about := item.parent.attrs):
        gain, offset = (float(np.ravel(about.get(key, 0))[0]) for key in ("YInc", "YOrg"))
        array = array.scaled(gain, offset)
    return array.reversed() if is_matlab else array

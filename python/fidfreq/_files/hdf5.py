"""HDF5 files, also as MATLAB 7.3 and oscilloscopes write them, through h5py."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from . import hdf5_storage, lengths, matlab, named, named_claims
from .claims import Times
from .contents import Contents, Request
from .named_claims import text_of
from .stored import Stored, in_memory, paired


def read_hdf5(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    h5py = _checks.optional("h5py", "formats")
    top = resources.enter_context(hdf5_storage.opened(path))
    with path.open("rb") as raw:
        is_matlab = raw.read(6) == b"MATLAB" or bool(
            top.userblock_size and path.suffix.lower() == ".mat"
        )
    file = named.Named("MATLAB 7.3" if is_matlab else "HDF5", by_columns=is_matlab)
    scales, seen = set(), set()

    def visit(key: str | bytes, item: Any) -> None:
        name = text_of(key) if isinstance(key, bytes) else key
        seen.add(name)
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
        elif item.ndim == 1 and (kind := h5py.check_vlen_dtype(item.dtype)) not in (
            None,
            str,
            bytes,
        ):
            if kind.kind in "iufc":
                file.add_lists(name, lengths.of_rows(item, kind))
                file.nested.add(name)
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
        elif item.dtype.names and item.size > 1 and hdf5_storage.was_written(item):
            file.add_structured(name, hdf5_storage.samples_of(item))

    visit("", top)
    top.visititems(visit)
    # Arrays that only a link leads to come after the others, but `channel` can name them.
    own = set(file.arrays)
    for key in hdf5_storage.link_names(top):
        if (name := text_of(key)) not in seen:
            _visit_link(top, key, name, visit, is_needed=not own)
    file.nested.update(file.arrays.keys() - own)
    for name in scales:
        if not named_claims.is_about_time(name):
            file.arrays.pop(name, None)
    matlab.read_tektronix_settings(file)
    return dataclasses.replace(named.contents_of(file, request), grows=top.swmr_mode)


def _visit_link(
    top: Any, key: bytes, name: str, visit: Callable[[str, Any], None], *, is_needed: bool
) -> None:
    item, link = top.get(key), top.get(key, getlink=True)
    if item is None and is_needed and hasattr(link, "filename"):
        raise ValueError(
            f"its link {name!r} leads to {link.path!r} in {link.filename!r}, which is missing; "
            "put that beside it"
        )
    if item is not None:
        visit(name, item)
    if hasattr(item, "visititems"):
        item.visititems(lambda inner, part: visit(f"{name}/{text_of(inner)}", part))


def _dataset(item: Any, is_matlab: bool) -> Stored:
    array = hdf5_storage.samples_of(item)
    if item.dtype.names:
        array = paired(array.field("real"), array.field("imag"))
    # Keysight stores integers as counts, and floats in volts.
    if item.dtype.kind in "iu" and "YInc" in (about := item.parent.attrs):
        gain, offset = (float(np.ravel(about.get(key, 0))[0]) for key in ("YInc", "YOrg"))
        array = array.scaled(gain, offset)
    return array.reversed() if is_matlab else array

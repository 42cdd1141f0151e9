"""Where an HDF5 dataset keeps its samples, and whether they are there.

The library gives filler for what it does not find, and looks for it in the working folder.
"""

import contextlib
import errno
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from .stored import Stored, by_rows, concatenated, in_memory, mapped

_DEEPEST = 8  # virtual datasets within each other


def is_hdf5(path: Path) -> bool:
    """Its mark may follow a user block of 512 bytes times a power of two."""
    with path.open("rb") as file:
        for start in (0, *(512 << power for power in range(path.stat().st_size.bit_length() - 9))):
            file.seek(start)
            if file.read(8) == b"\x89HDF\r\n\x1a\n":
                return True
    return False


def opened(path: Path) -> Any:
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
                with opened(file) as top:
                    links = [top.get(name, getlink=True) for name in link_names(top)]
                    names = [link.filename for link in links if hasattr(link, "filename")]
                    names += [name for item in _items(top) for name in _sources(item)]
                linked = (_beside(file, name) for name in names)
                found += [other for other in dict.fromkeys(linked) if other not in found]
    return found[1:]


def link_names(top: Any) -> list[bytes]:
    """Every name, even the second ones and those that lead into other files."""
    names: list[bytes] = []
    top.id.links.visit(names.append)
    return names


def _beside(file: str | Path, name: str) -> Path:
    """A name is relative to the file that states it. The two may have been moved together."""
    stated, moved = Path(file).parent / name, Path(file).with_name(Path(name).name)
    return Path(os.path.normpath(moved if moved.exists() and not stated.exists() else stated))


def _items(top: Any) -> list[Any]:
    items: list[Any] = []
    top.visititems(lambda _, item: items.append(item))
    return items


def _sources(item: Any) -> list[str]:
    if getattr(item, "is_virtual", False):
        names = [source.file_name for source in item.virtual_sources()]
    else:
        names = [name for name, _, _ in getattr(item, "external", None) or ()]
    return [name for name in names if name != "."]


def was_written(item: Any) -> bool:
    return bool(item.is_virtual or item.external or item.id.get_storage_size())


def samples_of(item: Any) -> Stored:
    if not was_written(item):
        raise ValueError(f"its dataset {item.name!r} was never written; save it again")
    _require_readable(item, _DEEPEST)
    return _external(item) if item.external else in_memory(item)


def _required(item: Any, name: str) -> Path:
    path = _beside(item.file.filename, name)
    if not path.is_file():
        raise ValueError(f"its samples lie in {name!r}, which is missing; put that beside it")
    return path


def _require_readable(item: Any, depth: int) -> None:
    h5py, settings = _checks.optional("h5py", "formats"), item.id.get_create_plist()
    for code in (settings.get_filter(i)[0] for i in range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            with contextlib.suppress(ImportError):
                __import__("hdf5plugin")  # which registers its filters
        if not h5py.h5z.filter_avail(code):
            raise ValueError(f"it is packed with filter {code}, a plug-in; pip install hdf5plugin")
    sources = item.virtual_sources() if item.is_virtual and depth else ()
    for name, inner in dict.fromkeys((source.file_name, source.dset_name) for source in sources):
        if "%" in name + inner:  # a pattern, which stands for the files that exist
            continue
        with contextlib.ExitStack() as stack:
            file = item.file if name == "." else stack.enter_context(opened(_required(item, name)))
            if not isinstance(source := file.get(inner), h5py.Dataset):
                raise ValueError(f"its samples lie in {inner!r}, which {name!r} lacks; restore it")
            if not all(os.path.isabs(raw) for raw, _, _ in source.external or ()):
                raise ValueError(f"its source {inner!r} has external samples; read {name!r} itself")
            _require_readable(source, depth - 1)


def _external(item: Any) -> Stored:
    parts, left = [], item.nbytes
    for name, offset, size in item.external:
        if left:
            parts.append(mapped(_required(item, name), "u1", (min(size, left),), offset))
            left -= min(size, left)
    content, inner = concatenated(parts), item.shape[1:]
    dtype, step = item.dtype, math.prod(inner) * item.dtype.itemsize

    def rows(start: int, stop: int) -> Any:
        raw = content.fetch((slice(start * step, stop * step),))
        return np.frombuffer(raw.data, dtype).reshape(-1, *inner)

    return by_rows(item.shape, dtype, rows)

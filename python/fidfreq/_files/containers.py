"""Files that hold many named arrays: .npz, HDF5, MATLAB, ROOT and TDMS."""

import contextlib
import dataclasses
import functools
import math
import re
import struct
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks, _units
from .._checks import Array
from . import plain, tables, timebase
from .contents import (
    Contents,
    Request,
    Stored,
    TimeBase,
    as_complex,
    by_rows,
    in_memory,
    mapped,
    require_size,
)

Arrays = Mapping[str, Callable[[], Stored]]  # only the chosen ones are opened

_RATE = re.compile(r"fs|sampl(e|ing)_?(rate|freq|frequency)(_hz)?", re.I)
_STEP = re.compile(r"dt|tinterval|xinc|x_?increment|wf_increment|sample_?interval", re.I)
_START = re.compile(r"tstart|xorg|x_?origin|wf_start_offset", re.I)
_TIMES = re.compile(r"(?:t|times?)(?:_([mun]?s))?", re.I)


def read_npz(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    archive = resources.enter_context(zipfile.ZipFile(path))
    members = [m for m in archive.infolist() if m.filename.endswith(".npy")]
    if not members:
        raise ValueError(
            "it is an archive with no .npy arrays; unpack it, or export a spreadsheet as CSV"
        )
    arrays, scalars, refusal = {}, {}, None
    for member in members:
        try:
            array = _npz_member(path, resources.enter_context(archive.open(member)), member)
        except ValueError as error:
            refusal = error
            continue
        if array.dtype.kind in "iufc":
            name = member.filename.removesuffix(".npy")
            if math.prod(array.shape) == 1:
                scalars[name] = array.whole()
            else:
                arrays[name] = functools.partial(lambda a: a, array)
    if refusal and (not arrays or "truncated" in str(refusal)):
        raise refusal
    return _choose("NumPy .npz", arrays, scalars, request)


def _npz_member(path: Path, file: Any, member: zipfile.ZipInfo) -> Stored:
    shape, fortran, dtype = plain.npy_header(file)
    start, stored = file.tell(), (shape[::-1] if fortran else shape) or (1,)
    most = min(member.file_size, 1100 * member.compress_size)  # deflate packs no tighter
    require_size(start + math.prod(shape) * dtype.itemsize, most)

    def rows(first: int, stop: int) -> Array:
        size = math.prod(stored[1:]) * dtype.itemsize
        file.seek(start + first * size)
        return np.frombuffer(file.read((stop - first) * size), dtype).reshape(-1, *stored[1:])

    array = by_rows(stored, dtype, rows)
    if member.compress_type == zipfile.ZIP_STORED and math.prod(shape) > 0:
        with path.open("rb") as raw:
            raw.seek(member.header_offset + 26)
            data = raw.tell() + 4 + sum(struct.unpack("<HH", raw.read(4)))
        array = mapped(path, dtype, stored, data + start)
    return plain.reversed_axes(array) if fortran else array


def read_hdf5(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    h5py = _checks.optional("h5py", "formats")
    file = resources.enter_context(h5py.File(path, "r"))
    matlab = file.userblock_size == 512
    arrays, scalars = {}, dict(file.attrs)

    def visit(name: str, item: Any) -> None:
        scalars.update({f"{name}/{key}": item.attrs[key] for key in item.attrs if _is_setting(key)})
        if (
            not isinstance(item, h5py.Dataset)
            or name.startswith("#")
            or item.attrs.get("MATLAB_class") == b"char"
        ):
            return
        if item.dtype.kind in "iufc" and item.size == 1:
            scalars[name] = item[()]
        elif (item.dtype.kind in "iufc" or item.dtype.names == ("real", "imag")) and item.size:
            arrays[name] = functools.partial(_dataset, item, matlab)

    file.visititems(visit)
    return _choose("MATLAB 7.3" if matlab else "HDF5", arrays, scalars, request)


def _dataset(item: Any, matlab: bool) -> Stored:
    if not item.is_virtual and not item.external and item.id.get_storage_size() == 0:
        raise ValueError(f"its dataset {item.name} was never written; save it again")
    array = in_memory(item)
    if item.dtype.names:
        array = array.converted(lambda x: as_complex(x["real"], x["imag"]), complex)
    return plain.reversed_axes(array) if matlab else array


def read_matlab(path: Path, request: Request, _: contextlib.ExitStack) -> Contents:
    io = _checks.optional("scipy.io", "formats")
    with path.open("rb") as file:
        head = file.read(128)
        require_size(128, len(head))
        while head.startswith(b"MATLAB 5") and len(tag := file.read(8)) == 8:
            end = file.tell() + struct.unpack("<I" if head.endswith(b"IM") else ">I", tag[4:])[0]
            require_size(end, path.stat().st_size)
            file.seek(end)
    arrays, scalars = {}, {}

    def visit(name: str, value: Any) -> None:
        if not isinstance(value, np.ndarray):
            return
        if value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                visit(f"{name}/{field}", value[field].item())
        elif value.dtype.kind in "iufc" and value.size == 1:
            scalars[name] = value
        elif value.dtype.kind in "iufc" and value.size:
            arrays[name] = functools.partial(in_memory, value)

    for name, value in io.loadmat(path, appendmat=False).items():
        visit(name, value)
    return _choose("MATLAB", arrays, scalars, request)


def read_root(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    uproot = _checks.optional("uproot", "formats")
    # An open file, because uproot takes a colon in a name for an address.
    top = resources.enter_context(
        uproot.open(resources.enter_context(path.open("rb")), array_cache=None)
    )
    require_size(top.file.fEND, path.stat().st_size)
    arrays, scalars = {}, {}
    for name, kind in top.classnames(cycle=False).items():
        if kind in ("TTree", "ROOT::RNTuple") and top[name].num_entries:
            for key in top[name].keys():  # noqa: SIM118, a tree iterates over its branches
                branch, entries = top[name][key], top[name].num_entries
                try:
                    first = _entries(branch, 0, 1)
                except (ValueError, TypeError, KeyError, NotImplementedError):
                    continue  # objects or text
                if first.dtype.kind in "iuf" and first.size == 1 and _is_setting(key):
                    scalars[f"{name}/{key}"] = first
                elif first.dtype.kind in "iuf":
                    shape = (entries, *first.shape[1:])
                    arrays[f"{name}/{key}"] = functools.partial(
                        by_rows,
                        shape,
                        first.dtype,
                        functools.partial(_entries, branch, shape=shape),
                    )
    waveforms = {name: array for name, array in arrays.items() if len(array().shape) > 1}
    return _choose(
        "ROOT", waveforms if waveforms and not request.channels else arrays, scalars, request
    )


def _entries(branch: Any, start: int, stop: int, shape: tuple[int, ...] | None = None) -> Array:
    values = branch.array(entry_start=start, entry_stop=stop)
    with contextlib.suppress(ValueError):
        array = np.asarray(values.to_numpy())
        if shape is None or array.shape[1:] == shape[1:]:
            return array
    raise ValueError("its entries differ in length; save records of one length to a branch")


def read_tdms(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    nptdms = _checks.optional("nptdms", "formats")
    with path.open("rb") as raw:  # npTDMS would only log a warning, and give what there is
        while len(lead := raw.read(28)) == 28:
            end = raw.tell() + struct.unpack(">Q" if lead[4] & 64 else "<Q", lead[12:20])[0]
            require_size(end, path.stat().st_size)
            raw.seek(end)
        require_size(28 if lead else 0, len(lead))
    file = resources.enter_context(nptdms.TdmsFile.open(path))
    arrays, scalars = {}, dict(file.properties)
    for group in file.groups():
        scalars.update({f"{group.name}/{key}": value for key, value in group.properties.items()})
        for channel in group.channels():
            name = f"{group.name}/{channel.name}"
            scalars.update({f"{name}/{key}": value for key, value in channel.properties.items()})
            if len(channel) > 1 and channel.dtype.kind in "iufc":
                arrays[name] = functools.partial(
                    by_rows,
                    (len(channel),),
                    channel.dtype,
                    functools.partial(_part_of, channel),
                )
    return _choose("TDMS", arrays, scalars, request)


def _part_of(channel: Any, start: int, stop: int) -> Array:
    return np.asarray(channel[start:stop])


def _is_setting(name: str) -> bool:
    return name == "t0" or any(words.fullmatch(name) for words in (_RATE, _STEP, _START))


def _choose(kind: str, arrays: Arrays, scalars: Mapping[str, Any], request: Request) -> Contents:
    """The chosen arrays, with the time base that lies beside them."""
    clocks = {name: unit for name in arrays if (unit := _TIMES.fullmatch(name.rpartition("/")[2]))}
    names = [name for name in arrays if name not in clocks] or list(arrays)
    try:
        chosen = [names[i] for i in request.pick(names, several=False)]
    except ValueError:
        if len(names) != 1:
            raise
        chosen = []  # the channels may be the one array's columns
    name = (chosen or names)[0]
    stored = [arrays[n]() for n in chosen or names]
    if kind.startswith("MATLAB") and request.axis is None:
        stored = [array.without_ones(range(len(array.shape))) for array in stored]
    contents = Contents(kind, stored, chosen, names)
    if len(stored) == 1:
        inner = dataclasses.replace(request, channels=(), iq=False) if chosen else request
        contents = plain.array_contents(kind, name, stored[0], inner)
        contents.names = contents.names if contents.oriented else names
    if contents.time_base is None:
        beside = [n for n in clocks if n != name and name.startswith(n.rpartition("/")[0])]
        base = (
            _clock(arrays[beside[-1]](), clocks[beside[-1]][1], contents, request)
            if beside
            else None
        )
        contents.time_base = _stated(scalars, name, base, contents, request)
    if kind.startswith("MATLAB") and len(contents.channels[0].shape) == 2 and not contents.oriented:
        corner = contents.channels[0].fetch(
            (slice(0, 8192), slice(0, 8192))
            if math.prod(contents.channels[0].shape) < 2**24
            else (slice(0, 2048), slice(0, 2048))
        )
        if tables.time_axis(corner, request, contents.notes) == 0:
            contents.channels = [plain.reversed_axes(array) for array in contents.channels]
        contents.oriented = True
    return contents


def _clock(
    clock: Stored, unit: str | None, contents: Contents, request: Request
) -> TimeBase | None:
    """From an array of times, if it has the length of the records' time axis."""
    clock, shape = clock.without_ones(range(len(clock.shape))), contents.channels[0].shape
    axis = -1 if request.axis is None else request.axis
    if (
        len(shape) == 2
        and clock.shape == shape[:1] != shape[1:]
        and request.axis is None
        and contents.format.startswith("MATLAB")
    ):
        contents.channels = [plain.reversed_axes(array) for array in contents.channels]
    elif not -len(shape) <= axis < len(shape) or clock.shape != (shape[axis],):
        return None
    contents.oriented = request.axis is None
    header = tables.Header(time_exponent=_units.time_exponent(unit or ""))
    times = clock.whole().real.astype(float)
    return timebase.fit_times(
        times, tables.time_exponent(times, header, request, contents.notes), lambda i: f"index {i}"
    )


def _stated(
    scalars: Mapping[str, Any],
    name: str,
    base: TimeBase | None,
    contents: Contents,
    request: Request,
) -> TimeBase | None:
    """From single numbers on the array or in the groups above it; the nearest count."""
    rate, t0, start = None, None, None
    for key in sorted(scalars, key=lambda k: k.count("/")):
        group, _, word = key.rpartition("/")
        value = np.asarray(scalars[key])
        if (
            not f"{name}/".startswith(f"{group}/".lstrip("/"))
            or value.size != 1
            or value.dtype.kind not in "iuf"
        ):
            continue
        number = float(str(value.ravel()[0]))  # the shortest digits, in single precision too
        if _RATE.fullmatch(word):
            rate = TimeBase(number, f"{word!r}")
        elif _STEP.fullmatch(word) and number > 0:
            rate = timebase.stated_step(f"{number:.15e}")._replace(source=f"{word!r}", error=0.0)
        elif _START.fullmatch(word):
            start = number
        elif word == "t0":
            t0 = number
    if rate is None or rate.source != repr("sample_rate"):
        t0 = None  # outside our own vocabulary it is usually the first sample's time
    if request.sample_rate is not None and rate is None and base is None:
        rate = TimeBase(request.sample_rate, "given")
    base = timebase.more_precise(base, rate, contents.notes) if base else rate
    if (
        base is not None
        and t0 is None
        and start is not None
        and 0 < -start * base.sample_rate < max(contents.channels[0].shape)
    ):
        t0 = -start
    return base if base is None or t0 is None else base._replace(pulse=t0 * base.sample_rate)

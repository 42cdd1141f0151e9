"""Spectrometers' formats. nmrglue reads their parameters; the samples are mapped where they lie.

Every reader keeps the sign of the imaginary part as it is stored.
"""

import contextlib
import math
import re
import struct
from collections.abc import Callable
from pathlib import Path, PurePath
from typing import Any, TypeVar

import numpy as np

from .. import _checks
from .._checks import Array
from . import claims
from .claims import Claim, Stated, Times
from .contents import Contents, Request, one_array
from .stored import Index, Stored, as_complex, in_memory, mapped, require_size

AnyPath = TypeVar("AnyPath", bound=PurePath)

PIPE_MARKS = (struct.pack("<f", 2.345), struct.pack(">f", 2.345))
SPECTRUM = "it holds a spectrum, not an FID; give the file that the spectrometer acquired"

_LARGEST_JEOL = 2**27  # bytes; nmrglue makes a Python object of each number
_PROSPA_FILES = ("data.1d", "data.2d", "fid.1d", "data.3d")
_PROSPA_SLACK = 0.006  # its axis ends at acqTime, which is written to three digits


def parameter_files(data: AnyPath) -> list[AnyPath]:
    """Those that are read with a data file, if they exist."""
    names = ["acqu.par"] if data.suffix in (".1d", ".2d", ".3d") else []
    if data.name in ("ser", "fid"):
        names = ["acqus", "acqu2s", "acqu3s", "acqu4s", "procpar", "vdlist"]
    return [data.with_name(name) for name in names]


def is_data(path: AnyPath, exists: Callable[[AnyPath], bool]) -> bool:
    """True of the file that stands for an experiment's folder."""
    has_parameters = path.name in ("ser", "fid") and any(map(exists, parameter_files(path)[:-1]))
    return exists(path) and (has_parameters or path.name in _PROSPA_FILES)


def experiment(path: Path) -> tuple[Callable[..., Contents], Path] | None:
    """The reader and the data file, if the path is an experiment's folder or its `fid` or `ser`."""
    inside = [path / name for name in ("ser", "fid", *_PROSPA_FILES)]
    for data in inside if path.is_dir() else [path] * (path.name in ("ser", "fid")):
        if is_data(data, Path.is_file):
            bruker = data.with_name("acqus").is_file()
            return (read_prospa if data.suffix else read_bruker if bruker else read_varian), data
    return None


def read_bruker(path: Path, request: Request, _: contextlib.ExitStack) -> Contents:
    bruker = _nmrglue().bruker
    acqus = bruker.read_jcamp(str(path.with_name("acqus")), encoding="latin-1")
    if acqus.get("AQ_mod", 3) == 2:
        raise ValueError(
            "it was acquired sequentially (AQ_mod 2), which is not supported; export it as text"
        )
    dtype = np.dtype(
        (">" if acqus.get("BYTORDA") else "<") + ("f8" if acqus.get("DTYPA") == 2 else "i4")
    )
    values, size = int(acqus["TD"]), path.stat().st_size
    require_size(values * dtype.itemsize, size)
    pitch = math.ceil(values * dtype.itemsize / 1024) * 1024  # each row starts on a new block
    count, held, notes = 1, (size - values * dtype.itemsize) // pitch + 1, []
    if path.name == "ser":
        others = [p for p in parameter_files(path)[1:4] if p.is_file()]
        count = (
            math.prod(int(bruker.read_jcamp(str(p), encoding="latin-1")["TD"]) for p in others)
            if others
            else math.ceil(size / pitch)
        )
        if held < count and size % pitch == 0:
            notes.append(f"it holds {held} of the {count} rows that were planned")
            count = held
    extra = size - count * pitch
    if extra > 0 and mapped(path, "u1", (min(extra, 2**24),), count * pitch).whole().any():
        notes.append(
            f"{extra} bytes after the {count} × {values} values that TD gives are left out; they "
            "may be further scans, which `dtype` and `record_length` can read"
        )
    rows = mapped(path, dtype, (count, pitch // dtype.itemsize if count > 1 else values))
    real = acqus.get("AQ_mod") == 0
    array = Stored((count, values), dtype, rows.fetch) if real else _pairs(rows, 0, values // 2)
    rate = claims.binary("rate", float(acqus["SW_h"]) * (2 if real else 1), "SW_h")
    return one_array(
        "Bruker",
        array,
        request,
        [rate, *group_delay(acqus, notes)],
        notes,
        _listed_delays(path.with_name("vdlist")),
    )


def _listed_delays(path: Path) -> list[float]:
    """Bruker's list has a number on each line, which may end in s, m, u or n."""
    words = path.read_text("latin-1").split() if path.is_file() else []
    entries = [
        re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)([mun]?)s?", word, re.I) for word in words
    ]
    scale = {"": 1, "m": 1e3, "u": 1e6, "n": 1e9}
    return [float(m[1]) / scale[m[2].lower()] for m in entries if m] if all(entries) else []


def group_delay(acqus: dict[str, Any], notes: list[str]) -> list[Stated]:
    """Of Bruker's digital filter."""
    delay = acqus.get("GRPDLY", -1)
    if not delay > 0:
        if acqus.get("DIGMOD") == 0 or acqus.get("DECIM", 1) == 1:
            return []
        delay = _nmrglue().bruker.bruker_dsp_table.get(acqus.get("DSPFVS"), {}).get(acqus["DECIM"])
    if delay is None:
        notes.append(
            "its filter's group delay is unknown, so the signal's onset stands in for `t0`"
        )
        return []
    return [claims.binary("pulse", float(delay), "the group delay", claims.SAMPLES)]


def read_varian(path: Path, request: Request, _: contextlib.ExitStack) -> Contents:
    varian = _nmrglue().varian
    with path.open("rb") as file:
        header = varian.fileheader2dic(varian.get_fileheader(file))
    if header["S_SPEC"]:
        raise ValueError(SPECTRUM)
    dtype = np.dtype(varian.find_dtype(header))
    skip, points, traces = (
        28 * header["nbheaders"] // dtype.itemsize,
        header["np"] // 2,
        header["ntraces"],
    )
    blocks = mapped(path, dtype, (header["nblocks"], skip + 2 * points * traces), 32)
    array = _pairs(blocks, skip, points * traces)
    if skip:
        size = blocks.shape[1] * dtype.itemsize
        array = _scaled_by_blocks(array, mapped(path, "u1", (header["nblocks"], size), 32))
    if traces > 1:
        array = in_memory(array.whole().reshape(-1, points))
    procpar = varian.read_procpar(str(path.with_name("procpar")))
    rate = claims.binary("rate", float(procpar["sw"]["values"][0]), "sw")
    return one_array("Varian", array, request, [rate], (), _arrayed_delays(procpar))


def _scaled_by_blocks(array: Stored, blocks: Stored) -> Stored:
    """A block's header has a power of two and a count of scans. All get the first's count."""

    def heads(rows: slice) -> tuple[Array, Array]:
        raw = np.ascontiguousarray(blocks.fetch((rows, slice(0, 12))))
        return raw.view(">i2")[:, :1], np.maximum(raw.view(">i4")[:, 2:], 1)

    usual = heads(slice(0, 1))[1]

    def fetch(index: Index) -> Array:
        powers, scans = heads(index[0])
        factors = np.ldexp(usual / scans, np.clip(powers, -100, 64))
        return np.asarray(array.fetch(index) * factors, array.dtype)

    return Stored(array.shape, array.dtype, fetch)


def _arrayed_delays(procpar: dict[str, Any]) -> list[float]:
    """The parameter that `array` names, if it is a delay. Subtype 3 is in seconds, and 6 in µs."""
    names = procpar.get("array", {}).get("values") or [""]
    arrayed = procpar.get(names[0].strip(), {})
    is_delay = arrayed.get("subtype") == "3" or re.fullmatch(r"d\d+|\w*tau\w*", names[0])
    unit = 1e6 if arrayed.get("subtype") == "6" else 1
    return [float(value) / unit for value in arrayed.get("values", ())] if is_delay else []


def read_nmrpipe(path: Path, request: Request, _: contextlib.ExitStack) -> Contents:
    pipe = _nmrglue().pipe
    require_size(2048, path.stat().st_size)
    with path.open("rb") as file:
        head = file.read(2048)
    dtype = "<f4" if head[8:12] == PIPE_MARKS[0] else ">f4"
    header = pipe.fdata2dic(pipe.get_fdata(head))
    axis = f"FDF{int(header['FDDIMORDER1']) or 2}"
    if header[f"{axis}FTFLAG"]:
        raise ValueError(SPECTRUM)
    *stack, values = np.atleast_1d(pipe.find_shape(header)).tolist()
    rows = mapped(path, dtype, (math.prod(stack), values), 2048)
    if header[f"{axis}QUADFLAG"] != 1:  # a row holds its real parts, then its imaginary ones
        rows = _pairs(rows, 0, values // 2, apart=True)
    return one_array(
        "NMRPipe",
        rows,
        request,
        [claims.binary("rate", np.float32(header[f"{axis}SW"]), "the sweep width")],
    )


def read_tecmag(path: Path, request: Request, _: contextlib.ExitStack) -> Contents:
    header, data = _nmrglue().tecmag.read(str(path))
    if header["fft_flag"][0]:
        raise ValueError(SPECTRUM)
    length = int(header["acq_points"])  # several acquisitions may share the first dimension
    length = length if length > 0 and len(data) % length == 0 else len(data)
    rows = mapped(path, data.dtype, (data.size // length, length), data.offset)
    return one_array("Tecmag", rows, request, [claims.binary("step", header["dwell"][0], "dwell")])


def read_prospa(path: Path, request: Request, _: contextlib.ExitStack) -> Contents:
    with path.open("rb") as file:
        kind, length, rows, planes, cubes = struct.unpack("<12x5i", file.read(32))
    if kind not in (500, 501, 503, 504):
        raise ValueError(f"its Prospa type is {kind}; save it as type 500, 501, 503 or 504")
    has_axis = kind >= 503
    array = mapped(
        path,
        "<c8" if kind in (501, 504) else "<f4",
        (rows * planes * cubes, length),
        32 + 4 * length * has_axis,
    )
    parameters = path.with_name("acqu.par")
    text = parameters.read_text("latin-1") if parameters.is_file() else ""
    par = {
        key.lower(): value
        for key, value in re.findall(r"^\s*(\w+)\s*=\s*([-+.\deE]+)d?\s*$", text, re.M)
    }
    stated, notes = _prospa_claims(par, length, has_axis)
    if "spectr" in path.stem.lower():
        raise ValueError(SPECTRUM)
    if has_axis:
        axis = mapped(path, "<f4", (1, length), 32)
        first, last = axis.whole()[0, [0, -1]].tolist()
        # An echo's axis may be centred too, but a spectrum's spans the bandwidth.
        widths = [10.0**power / float(par.get("dwelltime", 0) or "inf") for power in (3, 6)]
        if last < first or (first < 0 and any(abs(last - first - w) < w / 50 for w in widths)):
            raise ValueError(SPECTRUM)
        slack = _PROSPA_SLACK + 1 / length
        stated.append(Times(axis, "its own axis", slack=slack, needs_unit=True))
    return one_array("Prospa", array, request, stated, notes)


def _prospa_claims(
    par: dict[str, str], length: int, has_axis: bool
) -> tuple[list[Claim], list[str]]:
    """acqu.par may be left over from another experiment, or describe one echo of a train."""

    def stated(kind: claims.Kind, key: str, unit: str) -> list[Stated]:
        if float(par.get(key.lower(), 0)) <= 0 and (kind == "step" or key.lower() not in par):
            return []
        text = par[key.lower()] if kind == "step" else str(-float(par[key.lower()]))
        return [claims.written(kind, text, f"{key} in acqu.par", unit, distance=1)]

    points = float(par.get("nrpnts", length))
    if found := stated("step", "dwellTime", "us"):  # Spinsolve and Kea
        found += stated("pulse", "acqDelay", "us")
    elif float(par.get("acqtime", 0)) > 0 and "nrpnts" in par:  # Terranova
        rate = points / float(par["acqtime"])
        found = [claims.binary("rate", rate, "nrPnts / acqTime in acqu.par", distance=1)]
        found += stated("pulse", "acqDelay", "ms")
    elif not has_axis:
        return [], ["there is no acqu.par beside it that gives the dwell time"]
    if points == length or not found:
        return [*found], []
    if has_axis:  # which may still bear out one of these
        return [found[0], *stated("step", "echoTime", "us")], []
    doubt = f"acqu.par is for {points:g} points, and the file has {length}"
    return [claims.doubted(found[0], doubt)], []


def read_jeol(path: Path, request: Request, _: contextlib.ExitStack) -> Contents:
    if path.stat().st_size > _LARGEST_JEOL:
        raise ValueError(
            f"it has over {_LARGEST_JEOL} bytes, the limit for JEOL's format; split it"
        )
    jeol, content = _checks.optional("nmrglue.fileio.jeol", "formats"), path.read_bytes()
    about = jeol.parse_jeol(content)
    if about["header"]["units"][0][2] != "second":
        raise ValueError(SPECTRUM)
    found: list[Claim] = []
    if sweep := about["parameters"]["info"].get("x_sweep"):
        unit = {"none": "Hz", "None": "kHz"}.get(sweep["units"][0][0], "?")  # nmrglue's prefixes
        found.append(claims.binary("rate", about["parameters"]["x_sweep"], "x_sweep", unit))
    # Its reader for two axes knows the small tiles too, but is not offered them.
    arranged = jeol.reorganize_2d if jeol.ndims(about) == 2 else jeol.reorganize
    data = arranged(about, jeol.read_bin_data(about, content))
    if not isinstance(data, np.ndarray):
        raise NotImplementedError
    rows = np.atleast_2d(np.conj(jeol.truncate_data(about, data)))  # nmrglue has changed the sign
    if (delay := _jeol_delay(content, about)) is not None:
        found.append(claims.binary("pulse", delay, "the filter's delay", claims.SAMPLES))
    note = "the digital filter's delay is not stated, so the signal's onset stands for the pulse"
    notes = [note] * (request.t0 is None and delay is None)
    return one_array("JEOL", in_memory(rows), request, found, notes)


def _jeol_delay(content: bytes, about: dict[str, Any]) -> float | None:
    """In samples, from each stage's taps and decimation. The formula is that of jeolconverter.

    nmrglue takes the spaces out of these lists, so they are read from the parameters' entries.
    """
    first, count = about["header"]["param_start"] + 16, about["parameters"]["high_index"] + 1
    entries = (content[at : at + 64] for at in range(first, len(content), 64)[:count])
    words = {
        entry[36:].strip(b" \0").lower(): entry[16:32].replace(b"\0", b" ").split()
        for entry in entries
    }
    orders, factors = words.get(b"orders", []), words.get(b"factors", [])
    is_on = words.get(b"digital_filter") != [b"FALSE"] and len(orders) == len(factors) + 1 > 1
    if not is_on or not all(word.isdigit() and int(word) for word in orders + factors):
        return None
    delay = sum(
        (int(taps) - 1) / math.prod(map(int, factors[stage:])) / 2
        for stage, taps in enumerate(orders[1:])
    )
    return float(delay - about["header"]["data_offset_start"][0])


def _nmrglue() -> Any:
    return _checks.optional("nmrglue", "formats")


def _pairs(rows: Stored, skip: int, points: int, *, apart: bool = False) -> Stored:
    """Complex samples from rows of real and imaginary parts, which alternate or lie apart."""

    def fetch(index: Index) -> Array:
        values = rows.fetch((index[0], slice(skip, skip + 2 * points)))
        parts = (
            (values[:, :points], values[:, points:]) if apart else (values[:, ::2], values[:, 1::2])
        )
        return as_complex(*(part[:, index[1]] for part in parts))

    return Stored((rows.shape[0], points), np.result_type(rows.dtype, np.complex64), fetch)

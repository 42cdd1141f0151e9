"""SigMF recordings: a JSON description and raw samples, side by side or in a tar archive."""

import contextlib
import datetime
import json
import math
import re
import tarfile
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from . import claims
from .contents import Contents, Request
from .lengths import common_length
from .stored import Index, Stored, mapped, paired, read_into, require_size

_META, _DATA = ".sigmf-meta", ".sigmf-data"
_LARGEST_META = 2**27  # bytes


class _Samples(NamedTuple):
    path: Path
    offset: int
    size: int


def is_sigmf(path: Path, head: bytes) -> bool:
    if path.suffix in (_META, _DATA):
        return path.with_suffix(_META).is_file()
    return head[257:262] == b"ustar" and (path.suffix == ".sigmf" or b".sigmf-" in head)


def files_with(path: Path) -> list[Path]:
    """The description and the samples."""
    if path.suffix not in (_META, _DATA):
        return []
    meta = path.with_suffix(_META)
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        return [meta, _data_file(meta, _description(meta, 0, meta.stat().st_size))]
    return [meta, path.with_suffix(_DATA)]


def read_sigmf(path: Path, request: Request, _: contextlib.ExitStack) -> Contents:
    if path.suffix in (_META, _DATA):
        meta = path.with_suffix(_META)
        about = _description(meta, 0, meta.stat().st_size)
        data = _data_file(meta, about)
        samples = _Samples(data, 0, data.stat().st_size)
    else:
        about, samples, request = _from_archive(path, request)
    form = re.fullmatch(r"([cr])([fiu])(8|16|32|64)(?:_([lb])e)?", about["global"]["core:datatype"])
    if form is None:
        raise ValueError("its core:datatype is none that SigMF defines; correct it")
    dtype = np.dtype(f"{'>' if form[4] == 'b' else '<'}{form[2]}{int(form[3]) // 8}")
    count, ways = int(about["global"].get("core:num_channels", 1)), 1 + (form[1] == "c")
    require_size(count * ways * dtype.itemsize, samples.size)
    names = [str(c) for c in range(count)]
    picked = request.pick(names, several=True)
    rate = about["global"].get("core:sample_rate")
    stated = [] if rate is None else [claims.binary("rate", float(rate), "core:sample_rate")]
    contents = Contents("SigMF", [], [names[c] for c in picked], names, [[*stated]], oriented=True)
    frames = _frames(about, samples, dtype, count * ways, request, contents)
    for c in picked:
        parts = [frames.plane(2, ways * c + part).without_ones([0]) for part in range(ways)]
        contents.channels.append(paired(*parts) if ways == 2 else parts[0])
    mixers = {capture.get("core:frequency") for capture in about.get("captures", ())} - {None, 0}
    if mixers:
        where = f"of {min(mixers):.12g} Hz" if len(mixers) == 1 else "which differs between records"
        contents.notes.append(f"frequencies are counted from its core:frequency {where}")
    return contents


def _description(path: Path, offset: int, size: int) -> dict[str, Any]:
    if size > _LARGEST_META:
        raise ValueError(f"its description has over {_LARGEST_META} bytes; remove annotations")
    with path.open("rb") as file:
        file.seek(offset)
        return dict(json.loads(file.read(size)))


def _data_file(meta: Path, about: dict[str, Any]) -> Path:
    """Only a name's last part is used, so a description cannot lead out of its folder."""
    name = about["global"].get("core:dataset")
    return meta.with_name(PurePosixPath(name).name) if name else meta.with_suffix(_DATA)


def _from_archive(path: Path, request: Request) -> tuple[dict[str, Any], _Samples, Request]:
    members, held = {}, path.stat().st_size
    with tarfile.open(path, "r:") as archive, contextlib.suppress(tarfile.ReadError):
        for member in archive:
            if member.isreg() and not member.issparse():
                size = min(member.size, held - member.offset_data)
                members[member.name] = _Samples(path, member.offset_data, size)
    stems = [name.removesuffix(_META) for name in members if name.endswith(_META)]
    stems = [stem for stem in stems if stem + _DATA in members]
    if not stems:
        raise ValueError("it is an archive with no whole SigMF recording; unpack it first")
    place, request = request.part([PurePosixPath(stem).name for stem in stems], "recordings")
    return _description(*members[stems[place] + _META]), members[stems[place] + _DATA], request


def _frames(
    about: dict[str, Any],
    samples: _Samples,
    dtype: np.dtype[Any],
    values: int,
    request: Request,
    contents: Contents,
) -> Stored:
    """Records, by samples, by the values of one instant. Each capture starts a new record."""
    captures, frame = about.get("captures") or [{}], values * dtype.itemsize
    starts = [int(capture.get("core:sample_start", 0)) for capture in captures]
    origin = int(about["global"].get("core:offset", 0)) if min(starts) > 0 else 0
    starts = [start - origin for start in starts]
    headers = np.cumsum([int(capture.get("core:header_bytes", 0)) for capture in captures]).tolist()
    if starts != sorted(starts) or min(*starts, *headers) < 0:
        raise ValueError("its captures are out of order; correct them")
    end = samples.size - int(about["global"].get("core:trailing_bytes", 0))
    offsets = [header + start * frame for header, start in zip(headers, starts, strict=True)]
    lengths = [
        max(min(stop - start, (end - offset) // frame), 0)
        for start, stop, offset in zip(starts, [*starts[1:], end], offsets, strict=True)
    ]
    sizes = np.array(lengths)
    # A last capture that is shorter than the one before was cut off.
    alike = set(lengths[:-1]) - {0} or {lengths[-1]}
    length = request.record_length or max(lengths)
    if len(alike) > 1 or lengths[-1] > max(alike):
        length, kept = common_length(sizes, request, contents.notes)
        counts = np.isin(np.arange(len(sizes)), kept).astype(int)
    elif not 0 < length <= max(lengths):
        raise ValueError(f"its captures have at most {max(lengths)} samples; check `record_length`")
    else:
        counts = np.where(sizes > 0, sizes // length, 1)
        if (sizes % length).any() or end != offsets[-1] + lengths[-1] * frame:
            contents.notes.append(
                "it is cut short or ends within a record; its whole records are read"
            )
    counts[(sizes == 0) & (np.array(offsets) + frame > end)] = 0  # these lie beyond the samples
    rate = float(about["global"].get("core:sample_rate") or math.inf)
    within = (np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)) * length
    if np.isfinite(times := np.array([_seconds(capture) for capture in captures])).any():
        contents.event_times = np.repeat(times, counts) + within / rate
    places = np.repeat(np.where(sizes > 0, np.add(offsets, samples.offset), -1), counts)
    return _records_at(samples.path, dtype, (length, values), places + within * frame)


def _records_at(path: Path, dtype: np.dtype[Any], shape: tuple[int, int], places: Array) -> Stored:
    """Each starts at its place in the file, and is empty if that is negative."""
    if places[0] >= 0 and np.all(np.diff(places) == math.prod(shape) * dtype.itemsize):
        return mapped(path, dtype, (len(places), *shape), int(places[0]))
    kind = np.result_type(dtype, np.float32) if places.min() < 0 else dtype

    def fetch(index: Index) -> Array:
        spans = [range(size)[part] for size, part in zip(shape, index[1:], strict=True)]
        row = np.empty([len(span) for span in spans], dtype)
        block = np.empty((len(places[index[0]]), *row.shape), kind)
        with path.open("rb") as file:
            for number, place in enumerate(places[index[0]].tolist()):
                if place >= 0:
                    read_into(row, file, place, shape, spans)
                block[number] = row if place >= 0 else np.nan
        return block

    return Stored((len(places), *shape), kind, fetch)


def _seconds(capture: dict[str, Any]) -> float:
    """Since 1970, of a time in UTC."""
    match = re.fullmatch(r"([-\d]+T[:\d]+)(\.\d+)?Z", str(capture.get("core:datetime")))
    with contextlib.suppress(ValueError):
        if match:
            moment = datetime.datetime.fromisoformat(f"{match[1]}+00:00")
            return moment.timestamp() + float(match[2] or 0)
    return math.nan

"""Turns a file's contents into records with a time base."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import _checks, _core, _units
from .._checks import SHORTEST_RECORD, Array
from .._recording import Recording
from . import alternating, formats, grouping, plain, timebase
from .contents import Contents, Request
from .errors import library_errors
from .stored import Index, Stored, by_rows, in_memory, paired
from .timebase import TimeBase

_CHUNK_SAMPLES = 2**21  # 16 MB as doubles


def read(
    path: str | os.PathLike[str],
    *,
    sample_rate: float | None = None,
    t0: float | None = None,
    time_unit: str | None = None,
    channel: str | int | Sequence[str | int] | None = None,
    iq: tuple[str | int, str | int] | str | None = None,
    conjugate: bool = False,
    axis: int | None = None,
    dtype: DTypeLike | None = None,
    record_length: int | None = None,
    header_bytes: int = 0,
    decimal: str | None = None,
    blank_rows: str | None = None,
) -> Recording:
    """Reads an instrument's file or folder. Its content decides its format.

    Parameters
    ----------
    sample_rate, t0
        In hertz, and seconds after the first sample. They come before the file's own.
    time_unit
        Of a time column: "s", "ms", "us", "ns" or "ps".
    channel, iq
        One channel or array, or the two that are I and Q: by name, or by place from 0.
        `channel` may also be a pattern such as "FP*", or a list.
        `iq="0,1"` also joins an I and a Q that take turns in one channel.
    conjugate
        Changes the sign of the imaginary part, and so of the frequency.
    axis
        The stored array's axis that runs in time. In a table, 0 means one record a column.
    dtype, record_length, header_bytes
        A `dtype` marks the file as raw binary, after so many bytes. `record_length` cuts one
        long series into records.
    decimal
        A text table's decimal mark, "." or ",".
    blank_rows
        In a table with no time column: "skip" them, or take them for "missing" samples.
    """
    options = {name: value for name, value in locals().items() if name != "path"}
    with open_source(path, **options) as source:
        return source.recording()


@dataclasses.dataclass
class Source:
    """An open file. Each channel has time along its last axis."""

    contents: Contents
    channels: dict[str, Stored]
    time_base: TimeBase | None
    t0: float | None
    reasons: list[str]  # why this time base was chosen

    @property
    def shape(self) -> tuple[int, ...]:
        return next(iter(self.channels.values())).shape

    def require_time_base(self) -> TimeBase:
        if self.time_base is None:
            raise ValueError("it has no time axis; give `sample_rate`")
        return self.time_base

    def recording(self) -> Recording:
        base = self.require_time_base()
        arrays, labels = [channel.whole() for channel in self.channels.values()], self.labels()
        return Recording(
            arrays[0] if len(arrays) == 1 else np.stack(arrays),
            base.sample_rate,
            self.t0,
            channels=tuple(self.channels),
            notes=tuple(self.contents.notes),
            rate_error=base.error,
            delays=self.contents.delays,
            serials=labels.get("serial"),
            event_times=labels.get("event_time"),
        )

    def labels(self, first: int = 0, count: int | None = None) -> dict[str, Array]:
        """The "serial" and "event_time" of these records, as far as the file has them."""
        records = math.prod(self.shape[:-1])
        numbers = np.arange(first, records if count is None else first + count)
        stated = {"serial": self.contents.serials, "event_time": self.contents.event_times}
        return {
            name: values[numbers // (records // len(values))]
            for name, values in stated.items()
            if values is not None and records % len(values) == 0
        }

    def first_rows(self, count: int) -> Source:
        """Along the stack's first axis."""
        contents, shape = self.contents, (count, *self.shape[1:])
        serials, times = (
            None if values is None else values[: count * len(values) // self.shape[0]]
            for values in (contents.serials, contents.event_times)
        )
        return dataclasses.replace(
            self,
            contents=dataclasses.replace(contents, serials=serials, event_times=times),
            channels={n: dataclasses.replace(a, shape=shape) for n, a in self.channels.items()},
        )

    def numbers(self, record: int | None) -> range:
        """Of all the records, or of the chosen one."""
        count = math.prod(self.shape[:-1])
        if record is not None and not 0 <= record < count:
            raise ValueError(f"it has {count} records; choose one with `record`, counting from 0")
        return range(count) if record is None else range(record, record + 1)

    def record(self, channel: str, number: int, part: slice = slice(None)) -> Array:
        place = np.unravel_index(number, self.shape[:-1]) if len(self.shape) > 1 else ()
        index = (
            *(slice(int(i), int(i) + 1) for i in place),
            slice(*part.indices(self.shape[-1])[:2]),
        )
        return self.channels[channel].fetch(index).ravel()

    def chunks(
        self, channels: int = 1, *, whole_events: bool = False
    ) -> Iterator[tuple[int, int, Index]]:
        """The first record's number, the count and the index of each part that fits in memory,
        even with so many channels at once."""
        *stack, length = self.shape
        steps, room = [], max(_CHUNK_SAMPLES // (length * channels), 1)
        room = max(room, stack[-1]) if whole_events and len(stack) > 1 else room
        for size in reversed(stack):
            steps.append(min(size, room))
            room = max(room // size, 1)
        cuts = [
            [slice(i, min(i + step, size)) for i in range(0, size, step)]
            for size, step in zip(stack, reversed(steps), strict=True)
        ]
        first = 0
        for index in itertools.product(*cuts):
            count = math.prod(part.stop - part.start for part in index)
            yield first, count, (*index, slice(0, length))
            first += count


@contextlib.contextmanager
def open_source(path: str | os.PathLike[str], **options: Any) -> Iterator[Source]:
    """Whatever goes wrong with the file while it is open is an OSError or a ValueError."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(_checks.bad("path", path, "give a file's or a folder's name"))
    request = make_request(**options)
    try:
        with contextlib.ExitStack() as resources:
            contents = formats.contents_of(Path(path), request, resources)
            yield _assemble(contents, request)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error.__cause__


def raw_source(content: bytes | bytearray, request: Request) -> Source:
    """Of whole raw records that are already in memory."""
    frames = np.frombuffer(content, request.dtype).reshape(-1, 2 if request.iq else 1)
    return _assemble(plain.interleaved("raw binary", in_memory(frames), request, []), request)


def make_request(
    *,
    time_unit: Any = None,
    channel: Any = None,
    iq: Any = None,
    dtype: Any = None,
    **plain_options: Any,
) -> Request:
    given = {name: value for name, value in plain_options.items() if value is not None}
    checks: dict[str, Callable[[Any], Any]] = {
        "sample_rate": _checks.rate,
        "t0": lambda value: _checks.number("t0", value, "give seconds after the first sample"),
        "axis": lambda value: _checks.integer("axis", value, -32, 31),
        "record_length": lambda value: _checks.integer("record_length", value, 1, _core.max_length),
        "header_bytes": lambda value: _checks.integer("header_bytes", value, 0, 2**62),
    }
    given.update({name: check(given[name]) for name, check in checks.items() if name in given})
    for name, choices in (("decimal", (".", ",")), ("blank_rows", ("skip", "missing"))):
        if given.get(name, choices[0]) not in choices:
            raise ValueError(
                _checks.bad(name, given[name], f"use {choices[0]!r} or {choices[1]!r}")
            )
    if time_unit is not None:
        given["time_exponent"] = _units.time_exponent(str(time_unit))
        if given["time_exponent"] is None:
            raise ValueError(_checks.bad("time_unit", time_unit, "use s, ms, us, ns or ps"))
    if dtype is not None:
        with contextlib.suppress(TypeError, ValueError, SyntaxError):
            given["dtype"] = np.dtype(dtype)
        if "dtype" not in given or given["dtype"].kind not in "iufc":
            raise ValueError(
                _checks.bad("dtype", dtype, "name a type of number, such as int16 or >u2")
            )
    elif given.get("header_bytes"):
        raise ValueError("header_bytes is for raw binary files; give dtype too")
    if iq is not None:
        pair = iq.split(",") if isinstance(iq, str) else iq
        if (
            channel is not None
            or not isinstance(pair, list | tuple)
            or len(pair) != 2
            or pair[0] == pair[1]
        ):
            raise ValueError(
                _checks.bad("iq", iq, "name two different channels, and give no channel")
            )
        given.update(channels=tuple(pair), iq=True)
    elif channel is not None:
        given["channels"] = tuple(channel) if isinstance(channel, list | tuple) else (channel,)
    return Request(**given)


def _assemble(contents: Contents, request: Request) -> Source:
    request = request.alternating() if contents.alternates else request
    arrays = [_as_records(array, contents, request) for array in contents.channels]
    channels = dict(zip(contents.chosen, arrays, strict=True))
    if not request.iq and len({array.shape for array in arrays}) > 1:
        raise ValueError("its chosen channels differ in shape; choose alike ones with `channel`")
    if request.iq:
        channels = {",".join(contents.chosen): _joined(arrays, len(channels), request)}
    elif not request.channels:
        channels = _with_pairs_joined(channels, contents.notes)
        with library_errors():
            contents.notes += [alternating.NOTE] * alternating.is_seen_in(list(channels.values()))
    if request.conjugate:
        if any(array.dtype.kind != "c" for array in channels.values()):
            raise ValueError("its samples are real; leave out `conjugate`, or give `iq`")
        channels = {name: array.converted(np.conj, array.dtype) for name, array in channels.items()}

    with library_errors():
        choice = timebase.choose(contents.claims, next(iter(channels.values())).shape[-1], request)
    contents.notes += choice.notes
    base, t0 = choice.base, request.t0
    if t0 is None and base is not None and base.pulse is not None:
        t0 = base.pulse / base.sample_rate
    return Source(contents, channels, base, t0, choice.reasons)


def _joined(arrays: list[Stored], names: int, request: Request) -> Stored:
    """I and Q, from two channels or from one in which they take turns."""
    if len(arrays) == 1 and arrays[0].dtype.kind != "c":
        arrays, names = [alternating.every_other(arrays[0], int(c)) for c in request.channels], 2
    i, q = arrays[0], arrays[-1]
    if i.shape != q.shape or "c" in (i.dtype.kind, q.dtype.kind) or names < 2:
        raise ValueError("`iq` needs two different real channels of one shape; check their names")
    return paired(i, q)


def _with_pairs_joined(channels: dict[str, Stored], notes: list[str]) -> dict[str, Stored]:
    """Columns named as real and imaginary parts are the records. Others are derived from them."""
    rows = grouping.complex_pairs(channels)
    pairs = {name: row for name, row in rows.items() if len(row) == 2}
    if not pairs or any(array.dtype.kind == "c" for array in channels.values()):
        return channels
    notes += [f"{name!r} is read as one complex record; `channel` chooses a part" for name in pairs]
    notes += [f"{name!r} is left out; `channel` chooses it" for name in rows if name not in pairs]
    return {name: paired(*(channels[part] for part in row)) for name, row in pairs.items()}


def _as_records(array: Stored, contents: Contents, request: Request) -> Stored:
    rank = len(array.shape)
    if array.dtype.kind not in "iufc" or rank == 0 or 0 in array.shape:
        raise ValueError(
            f"its array has type {array.dtype} and shape {array.shape}; records of "
            "numbers are needed"
        )
    if request.axis is not None and not contents.oriented:
        time = _checks.integer("axis", request.axis, -rank, rank - 1) % rank
        array = array.transposed([*(a for a in range(rank) if a != time), time])
    elif array.shape[-1] == 1:
        array = array.without_ones([rank - 1])
    if request.record_length is not None:
        # It counts samples, each of which is two values where I and Q take turns.
        length = request.record_length * (2 if request.iq and len(contents.channels) == 1 else 1)
        if length != array.shape[-1]:
            is_events = contents.cuts_rows and len(array.shape) == 2
            array = _rows_cut(array, length) if is_events else _cut(array, length)
    request.require_length(array.shape[-1])
    if (
        array.shape[-1] < SHORTEST_RECORD
        and len(array.shape) > 1
        and request.axis is None
        and max(array.shape) >= SHORTEST_RECORD
        and not contents.oriented
    ):
        raise ValueError(
            f"its array has shape {array.shape}, so records along the last axis are too "
            "short; give `axis`"
        )

    def fetch(index: Index) -> Array:
        with library_errors():
            return array.fetch(index)

    return dataclasses.replace(array, fetch=fetch)


def _rows_cut(array: Stored, length: int) -> Stored:
    def rows(start: int, stop: int) -> Array:
        whole = array.fetch((slice(start, stop), slice(0, array.shape[1])))
        return whole.reshape(len(whole), -1, length)

    return by_rows((array.shape[0], array.shape[1] // length, length), array.dtype, rows)


def _cut(array: Stored, length: int) -> Stored:
    if len(array.shape) > 1:
        raise ValueError(
            f"it already holds records of {array.shape[-1]} samples; leave out `record_length`"
        )
    count, left = divmod(array.shape[0], length)
    if left:
        raise ValueError(
            f"its {array.shape[0]} samples are no whole number of records of {length}, so "
            "it may be truncated; check `record_length`, `dtype` and `header_bytes`"
        )
    return by_rows(
        (count, length),
        array.dtype,
        lambda start, stop: array.fetch((slice(start * length, stop * length),)).reshape(
            -1, length
        ),
    )

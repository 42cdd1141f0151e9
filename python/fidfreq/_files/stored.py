"""Arrays that stay in their files until a part is wanted."""

import bisect
import contextlib
import itertools
import math
import sys
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import _core
from .._checks import Array

Index = tuple[slice, ...]
SCRATCH_PREFIX = "fidfreq-"  # of temporary folders
_MOST_COPIED, _MOST_READ, _LONG_ROW = 2**28, 2**20, 2**14  # bytes


@dataclass(frozen=True)
class Stored:
    """An array that is read a part at a time. `fetch` takes one slice for each axis."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fetch: Callable[[Index], Array]

    def whole(self) -> Array:
        return self.fetch(tuple(slice(0, size) for size in self.shape))

    def transposed(self, order: Sequence[int]) -> "Stored":
        def fetch(index: Index) -> Array:
            return self.fetch(tuple(index[order.index(a)] for a in range(len(order)))).transpose(
                order
            )

        return Stored(tuple(self.shape[a] for a in order), self.dtype, fetch)

    def reversed(self) -> "Stored":
        return self.transposed(range(len(self.shape))[::-1])

    def as_row(self) -> "Stored":
        """With two axes, if it has one."""
        return self if len(self.shape) > 1 else stacked([self])

    def column(self, place: int) -> "Stored":
        """Of a table."""
        return self.plane(1, place)

    def plane(self, axis: int, place: int) -> "Stored":
        """What lies at one place of an axis, without that axis."""

        def fetch(index: Index) -> Array:
            return self.fetch((*index[:axis], slice(place, place + 1), *index[axis:])).squeeze(axis)

        return Stored(self.shape[:axis] + self.shape[axis + 1 :], self.dtype, fetch)

    def field(self, name: str) -> "Stored":
        """Of a structured array. A field that holds arrays adds their axes."""
        kind, rank = self.dtype[name], len(self.shape)

        def fetch(index: Index) -> Array:
            inner: Index = (*[slice(None)] * rank, *index[rank:])
            return np.asarray(self.fetch(index[:rank])[name][inner])

        return Stored(self.shape + kind.shape, kind.base, fetch)

    def without_ones(self, axes: Sequence[int]) -> "Stored":
        """Drops those of these axes that have size 1, but leaves one axis at least."""
        ones = tuple(a for a in axes if self.shape[a] == 1)[: len(self.shape) - 1]

        def fetch(index: Index) -> Array:
            parts = iter(index)
            return self.fetch(
                tuple(slice(0, 1) if a in ones else next(parts) for a in range(len(self.shape)))
            ).squeeze(ones)

        return Stored(
            tuple(n for a, n in enumerate(self.shape) if a not in ones), self.dtype, fetch
        )

    def converted(self, convert: Callable[[Array], Array], dtype: Any) -> "Stored":
        return Stored(self.shape, np.dtype(dtype), lambda index: convert(self.fetch(index)))

    def scaled(self, gain: float, offset: float) -> "Stored":
        return self.converted(lambda x: gain * np.asarray(x, float) + offset, float)


def in_memory(array: Any) -> Stored:
    """Of anything that slices as a NumPy array does."""
    return Stored(tuple(array.shape), array.dtype, lambda index: np.asanyarray(array[index]))


def by_rows(shape: tuple[int, ...], dtype: Any, rows: Callable[[int, int], Array]) -> Stored:
    """Of something that gives a range of its first axis."""
    return Stored(
        shape,
        np.dtype(dtype),
        lambda index: rows(index[0].start, index[0].stop)[(slice(None), *index[1:])],
    )


def sequential(
    shape: tuple[int, ...],
    dtype: Any,
    blocks: Callable[[], Generator[Array, None, None]],
    resources: contextlib.ExitStack,
) -> Stored:
    """Of something that gives blocks of rows from its start on. A step back starts it again."""
    reader, first, held = blocks(), 0, np.empty((0, *shape[1:]))
    resources.callback(lambda: reader.close())

    def rows(start: int, stop: int) -> Array:
        nonlocal reader, first, held
        stop = min(stop, shape[0])
        if start < first:
            reader.close()
            reader, first, held = blocks(), 0, held[:0]
        wanted = np.empty((stop - start, *shape[1:]), dtype)
        while True:
            low, high = max(start, first), min(stop, first + len(held))
            if low < high:
                wanted[low - start : high - start] = held[low - first : high - first]
            if high == stop:
                return wanted
            if (block := next(reader, None)) is None:
                raise ValueError("it holds fewer records than it did or says; copy it again")
            first, held = first + len(held), block

    return by_rows(shape, dtype, rows)


def stacked(rows: Sequence[Stored]) -> Stored:
    """Arrays of one shape, along a new first axis."""
    dtype = np.result_type(*{row.dtype for row in rows})
    return Stored(
        (len(rows), *rows[0].shape),
        dtype,
        lambda index: np.array([row.fetch(index[1:]) for row in rows[index[0]]], dtype),
    )


def concatenated(parts: Sequence[Stored]) -> Stored:
    """Along their first axis."""
    starts = [0, *itertools.accumulate(part.shape[0] for part in parts)]

    def fetch(index: Index) -> Array:
        start, stop, _ = index[0].indices(starts[-1])
        return np.concatenate(
            [
                parts[i].fetch((slice(max(start - starts[i], 0), stop - starts[i]), *index[1:]))
                for i in range(bisect.bisect(starts, start) - 1, bisect.bisect_left(starts, stop))
            ]
        )

    return Stored((starts[-1], *parts[0].shape[1:]), parts[0].dtype, fetch)


def paired(real: Stored, imaginary: Stored) -> Stored:
    return Stored(
        real.shape,
        np.result_type(real.dtype, imaginary.dtype, np.complex64),
        lambda index: as_complex(real.fetch(index), imaginary.fetch(index)),
    )


def mapped(path: Path, dtype: Any, shape: Sequence[int], offset: int = 0) -> Stored:
    """Of a stretch of a file.

    Parts are copied: a map would kill the process if the file were cut, and on Windows it keeps
    the file from being replaced. Only a part that is too large for that is mapped.
    """
    sizes, kind = tuple(int(size) for size in shape), np.dtype(dtype)
    if min(sizes, default=0) <= 0:
        raise ValueError(f"its samples have shape {sizes}, so it holds no record")
    require_size(offset + math.prod(sizes) * kind.itemsize, path.stat().st_size)
    must_copy = sys.platform == "win32" and path.parent.name.startswith(SCRATCH_PREFIX)

    def fetch(index: Index) -> Array:
        spans = [range(size)[part] for size, part in zip(sizes, index, strict=True)]
        if math.prod(map(len, spans)) * kind.itemsize > _MOST_COPIED and not must_copy:
            return np.memmap(path, kind, "r", offset, sizes)[index]
        part = np.empty([len(span) for span in spans], kind)
        with path.open("rb") as file:
            read_into(part, file, offset, sizes, spans)
        return part

    return Stored(sizes, kind, fetch)


def read_into(
    part: Array, file: Any, offset: int, sizes: Sequence[int], spans: Sequence[range]
) -> None:
    """The spans of an array of these sizes. Short rows are read whole, and long ones in part."""
    rows, row_bytes = spans[0], math.prod(sizes[1:]) * part.itemsize
    if part.size == 0:
        return
    if rows.step == 1 and part.shape[1:] == tuple(sizes[1:]):
        file.seek(offset + rows.start * row_bytes)
        if file.readinto(part.reshape(-1).view(np.uint8).data) < part.nbytes:
            raise ValueError("it became shorter while it was read; wait until it is whole")
    elif row_bytes > _LONG_ROW:
        for place, row in enumerate(rows):
            read_into(part[place], file, offset + row * row_bytes, sizes[1:], spans[1:])
    else:
        count = max(_MOST_READ // (row_bytes * rows.step), 1)
        inner = [slice(span.start, span.stop, span.step) for span in spans[1:]]
        for first in range(0, len(rows), count):
            some = rows[first : first + count]
            whole = np.empty((some[-1] + 1 - some[0], *sizes[1:]), part.dtype)
            read_into(whole, file, offset, sizes, [range(some[0], some[-1] + 1)])
            part[first : first + count] = whole[(slice(None, None, rows.step), *inner)]


def as_complex(real: Array, imaginary: Array) -> Array:
    values = np.empty(real.shape, np.result_type(real.dtype, imaginary.dtype, np.complex64))
    values.real, values.imag = real, imaginary
    return values


def require_size(claimed: int, held: int, unit: str = "bytes") -> None:
    if claimed > held:
        raise ValueError(
            f"it is truncated: its header claims {claimed} {unit}, and it holds {held}; "
            "copy or save it again"
        )


def unloaded(shape: Sequence[int]) -> Stored:
    """Stands for an array that is over the limit, and that its library can only load whole."""

    def fetch(_: Index) -> Array:
        raise ValueError(
            f"its array has shape {tuple(shape)}, over the limit of {_core.max_length} for this "
            "format; save it as .npy or HDF5"
        )

    return Stored(tuple(shape), np.dtype(float), fetch)


def too_long(length: int) -> ValueError:
    return ValueError(
        f"a record has {length} samples, over the limit of {_core.max_length}; split it with "
        "`record_length`"
    )

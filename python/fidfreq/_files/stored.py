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
_MOST_COPIED = 2**28  # bytes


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
    """Of a stretch of a file. Each part has a map of its own, whose pages go when it does."""
    sizes, kind = tuple(int(size) for size in shape), np.dtype(dtype)
    if min(sizes, default=0) <= 0:
        raise ValueError(f"its samples have shape {sizes}, so it holds no record")
    require_size(offset + math.prod(sizes) * kind.itemsize, path.stat().st_size)
    is_temporary = path.parent.name.startswith(SCRATCH_PREFIX)

    def fetch(index: Index) -> Array:
        part = np.memmap(path, kind, "r", offset, sizes)[index]
        # Windows lets nobody replace or delete a file while a part of it is mapped.
        copies = sys.platform == "win32" and (is_temporary or part.nbytes <= _MOST_COPIED)
        return np.array(part) if copies else part

    return Stored(sizes, kind, fetch)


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

"""One rule for events of unlike lengths, whatever the format.

An empty event is a record of NaN, which gets a flag. Other lengths must agree, or else
`record_length` cuts the longer events, and leaves out the shorter ones.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from .contents import Request
from .stored import Index, Stored, by_rows

_BLOCK = 2**20  # values
_FIX = "give `record_length`, and shorter ones are left out"


def common_length(lengths: Array, request: Request, notes: list[str]) -> tuple[int, Array]:
    """The length that is read, and the numbers of the events that are kept."""
    values, counts = np.unique(lengths[lengths > 0], return_counts=True)
    if not len(values):
        raise ValueError("it holds no event with samples; check that it is the right file")
    length = (request.record_length or 0) * (2 if request.may_alternate else 1)
    if len(values) == 1 and (not length or values[0] % length == 0):
        return int(values[0]), np.arange(len(lengths))
    if not length:
        raise ValueError(
            f"its events differ in length, from {values[0]} to {values[-1]} samples, and most have "
            f"{values[np.argmax(counts)]}; {_FIX}"
        )
    if length > values[-1]:
        raise ValueError(f"its events have at most {values[-1]} samples; check `record_length`")
    notes.append(
        f"the first {length} samples of each event are used, and {counts[values < length].sum()} "
        "shorter events are left out"
    )
    return length, np.flatnonzero((lengths >= length) | (lengths == 0))


@dataclass(frozen=True)
class Lists:
    """A list of numbers for each event. `read` gives the lengths and the joined values of some."""

    count: int
    dtype: Any
    read: Callable[[int, int], tuple[Array, Array]]

    def first_length(self, most: int) -> int:
        """Of the first that is not empty, among so many; or else 0."""
        start, stop = 0, 1
        while start < min(most, self.count):
            lengths = self.read(start, min(stop, self.count))[0]
            if lengths.any():
                return int(lengths[lengths > 0][0])
            start, stop = stop, stop + min(stop, 1024)
        return 0

    def lengths(self) -> Array:
        step = _BLOCK // max(self.first_length(self.count), 256) + 1
        return np.concatenate(
            [self.read(i, min(i + step, self.count))[0] for i in range(0, self.count, step)]
        )

    def as_records(self, length: int, *, cuts: bool) -> Stored:
        """Unless it `cuts`, another length is an error when it is met. That spares a first pass."""
        dtype = np.result_type(self.dtype, np.float32)

        def rows(start: int, stop: int) -> Array:
            lengths, values = self.read(start, min(stop, self.count))
            if np.all(lengths == length):
                return values.reshape(len(lengths), length).astype(dtype, copy=False)
            if not cuts and (others := lengths[(lengths != length) & (lengths > 0)]).size:
                raise ValueError(
                    f"its events differ in length, with {length} and {others[0]} samples; {_FIX}"
                )
            block, firsts = (
                np.full((len(lengths), length), np.nan, dtype),
                lengths.cumsum() - lengths,
            )
            for row in np.flatnonzero(lengths >= length):
                block[row] = values[firsts[row] : firsts[row] + length]
            return block

        return by_rows((self.count, length), dtype, rows)


def of_rows(rows: Any, dtype: Any) -> Lists:
    """Of something whose slices hold an array for each event."""

    def read(start: int, stop: int) -> tuple[Array, Array]:
        some = rows[start:stop]
        return np.array([len(row) for row in some]), np.concatenate(list(some))

    return Lists(len(rows), dtype, read)


def only(array: Stored, kept: Array) -> Stored:
    """Those rows whose rising numbers are given."""

    def fetch(index: Index) -> Array:
        numbers = kept[index[0]]
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
        return np.concatenate(
            [array.fetch((slice(int(run[0]), int(run[-1]) + 1), *index[1:])) for run in runs]
        )

    return Stored((len(kept), *array.shape[1:]), array.dtype, fetch)

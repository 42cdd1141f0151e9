"""Files that a data acquisition writes event by event, each of which is a record.

Such a file is walked through twice: once to count its events, and once as they are measured. So
only a few bytes for each event stay in memory.
"""

import array
import contextlib
from collections.abc import Callable, Generator
from typing import IO, Any, NamedTuple

import numpy as np

from .._checks import Array
from .contents import Contents, Request
from .stored import Stored, sequential

LARGEST_EVENT = 2**28  # bytes; a larger size is taken for damage


class Event(NamedTuple):
    serial: int
    time: float
    length: int
    dtype: np.dtype[Any]
    load: Callable[[], Array]


class BrokenOffError(Exception):
    """No further event can be read. Its text says why."""


Walk = Callable[[], Generator[Event, None, None]]


def read_exactly(file: IO[bytes], size: int, *, may_end: bool = False) -> bytes:
    """In pieces, so that a damaged size takes no more memory than the file can fill."""
    pieces, left = [], size
    try:
        while left and (piece := file.read(min(left, 2**22))):
            pieces.append(piece)
            left -= len(piece)
    except EOFError:  # of a compressed file
        raise BrokenOffError("it is cut short") from None
    if left and (pieces or not may_end):
        raise BrokenOffError("it is cut short")
    return b"".join(pieces)


def event_contents(
    kind: str, walks: dict[str, Walk], request: Request, resources: contextlib.ExitStack
) -> Contents:
    """Of the channels whose events these walks give."""
    contents = Contents(kind, [], list(walks), list(walks), [[]], oriented=True)
    for walk in walks.values():
        serials, times, lengths, dtype = _tally(walk, contents.notes)
        length = _common_length(lengths, request, contents.notes)
        kept = lengths >= length
        if contents.serials is not None and not np.array_equal(contents.serials, serials[kept]):
            raise ValueError("its channels are not in the same events; choose one with `channel`")
        contents.serials, contents.event_times = serials[kept], times[kept]
        contents.channels.append(_records(walk, (int(kept.sum()), length), dtype, resources))
    contents.notes[:] = dict.fromkeys(contents.notes)
    contents.cuts_rows = True
    return contents


def _tally(walk: Walk, notes: list[str]) -> tuple[Array, Array, Array, np.dtype[Any]]:
    serials, times, lengths, types = array.array("q"), array.array("d"), array.array("i"), set()
    try:
        for event in walk():
            serials.append(event.serial)
            times.append(event.time)
            lengths.append(event.length)
            types.add(event.dtype)
    except BrokenOffError as cause:
        if not serials:
            raise ValueError(f"{cause} before its first whole event; copy it again") from None
        notes.append(f"{cause} after {len(serials)} whole events, which are read")
    if not serials:
        raise ValueError("it holds no event with samples; check that it is the right file")
    if len(types) > 1:
        raise ValueError("its events differ in their type of number; split the file")
    return np.asarray(serials), np.asarray(times), np.asarray(lengths), types.pop()


def _common_length(lengths: Array, request: Request, notes: list[str]) -> int:
    values, counts = np.unique(lengths, return_counts=True)
    if request.record_length is None:
        if len(values) > 1:
            raise ValueError(
                f"its events have from {values[0]} to {values[-1]} samples, and most have "
                f"{values[np.argmax(counts)]}; give `record_length`, and shorter ones are left out"
            )
        return int(values[0])
    length = request.record_length * (2 if request.may_alternate else 1)
    if len(values) == 1 and values[0] % length == 0:
        return int(values[0])
    if length > values[-1]:
        raise ValueError(f"its events have at most {values[-1]} samples; check `record_length`")
    notes.append(
        f"the first {length} samples of each event are used, and {np.sum(lengths < length)} "
        "shorter events are left out"
    )
    return length


def _records(
    walk: Walk, shape: tuple[int, int], dtype: np.dtype[Any], resources: contextlib.ExitStack
) -> Stored:
    def rows() -> Generator[Array, None, None]:
        with contextlib.closing(walk()) as events:
            for event in events:
                if event.length >= shape[1]:
                    yield event.load()[None, : shape[1]]

    return sequential(shape, dtype, rows, resources)

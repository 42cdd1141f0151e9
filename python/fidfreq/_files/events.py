"""Files that a data acquisition writes event by event. An event has a record for each channel.

Such a file is walked through twice: once to count its events, and once as they are measured. So
only a few bytes for each event stay in memory. If the file grows, the count goes on from its end.
"""

import array
import contextlib
import itertools
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from .._checks import Array
from .contents import Contents, Request
from .lengths import common_length
from .stored import by_rows

LARGEST_EVENT = 2**28  # bytes
_STRIDE = 64  # events between two whose places in the file are remembered
_MOST_TALLIES = 64  # of files that may still grow


class Samples(NamedTuple):
    length: int
    dtype: np.dtype[Any]
    load: Callable[[], Array]


class Event(NamedTuple):
    end: int  # the place in the file from which the next event is found
    serial: int
    time: float
    channels: dict[str, Samples]


class BrokenOffError(Exception):
    """No further event can be read. Its text says why."""


class CutShortError(BrokenOffError):
    """The file ends within an event, as it may while it is being written."""

    def __str__(self) -> str:
        return "it is cut short"


Walk = Callable[[int], Generator[Event, None, None]]  # the events from a place on


def read_exactly(file: IO[bytes], size: int, *, may_end: bool = False) -> bytes:
    """In pieces, so that a damaged size takes no more memory than the file can fill."""
    if size > LARGEST_EVENT:
        raise BrokenOffError(f"it states an event over the limit of {LARGEST_EVENT >> 20} MiB")
    pieces, left = [], size
    try:
        while left and (piece := file.read(min(left, 2**22))):
            pieces.append(piece)
            left -= len(piece)
    except EOFError:  # of a compressed file
        raise CutShortError from None
    if left and (pieces or not may_end):
        raise CutShortError
    return b"".join(pieces)


@dataclass
class _Tally:
    serials: "array.array[int]" = field(default_factory=lambda: array.array("q"))
    times: "array.array[float]" = field(default_factory=lambda: array.array("d"))
    lengths: "array.array[int]" = field(default_factory=lambda: array.array("i"))  # the longest
    types: dict[str, set[np.dtype[Any]]] = field(default_factory=dict)  # of each channel
    records: int = 0  # that have their event's length
    places: list[int] = field(default_factory=list)
    last_start: int = 0
    last: tuple[int, int, float] = (0, 0, 0)  # that event's end, serial number and time

    def still_holds(self, walk: Walk) -> bool:
        with contextlib.closing(walk(self.last_start)) as events:
            try:
                return any(event[:3] == self.last for event in itertools.islice(events, 1))
            except BrokenOffError:
                return False

    def add(self, event: Event) -> None:
        if len(self.serials) % _STRIDE == 0:
            self.places.append(self.last[0])
        self.last_start, self.last = self.last[0], event[:3]
        lengths = [samples.length for samples in event.channels.values()]
        self.serials.append(event.serial)
        self.times.append(event.time)
        self.lengths.append(max(lengths))
        self.records += lengths.count(max(lengths) or -1)
        for name, samples in event.channels.items():
            self.types.setdefault(name, set()).add(samples.dtype.newbyteorder("="))


def event_contents(
    kind: str, path: Path, walk: Walk, request: Request, resources: contextlib.ExitStack
) -> Contents:
    """Of the channels that the walk gives."""
    notes: list[str] = []
    tally = _tally(path, walk, request, notes)
    names, lengths = list(tally.types), np.array(tally.lengths)
    if any(len(types) > 1 for types in tally.types.values()):
        raise ValueError("its events differ in their type of number; split the file")
    length, kept = common_length(lengths, request, notes)
    dtype = np.result_type(*set.union(*tally.types.values()))
    if tally.records < len(names) * len(lengths):
        dtype = np.result_type(dtype, np.float32)
        notes.append("a channel that is missing or too short in an event has no samples there")
    blocks = _Blocks(walk, tally.places, kept, names, length, dtype)
    resources.callback(blocks.close)
    return Contents(
        kind,
        [by_rows((len(kept), length), dtype, blocks.of_channel(c)) for c in range(len(names))],
        names,
        names,
        [[]],
        notes,
        oriented=True,
        serials=np.array(tally.serials)[kept],
        event_times=np.array(tally.times)[kept],
        cuts_rows=True,
        by_events=True,
        grows=True,
    )


def _tally(path: Path, walk: Walk, request: Request, notes: list[str]) -> _Tally:
    known = {} if request.following is None else request.following
    tally: _Tally = known.pop(path, None) or _Tally()
    if tally.serials and not tally.still_holds(walk):
        tally = _Tally()
    try:
        for event in walk(tally.last[0]):
            tally.add(event)
    except BrokenOffError as cause:
        if not tally.serials:
            raise ValueError(f"{cause} before its first whole event; copy it again") from None
        if request.following is None or not isinstance(cause, CutShortError):
            notes.append(f"{cause} after {len(tally.serials)} whole events, which are read")
    if not tally.serials:
        raise ValueError("it holds no event with samples; check that it is the right file")
    known[path] = tally
    if len(known) > _MOST_TALLIES:
        del known[next(iter(known))]
    return tally


class _Blocks:
    """Reads all channels of some events at once, and keeps them until others are wanted."""

    def __init__(
        self, walk: Walk, places: list[int], kept: Array, names: list[str], length: int, dtype: Any
    ) -> None:
        self._walk, self._places, self._kept, self._names = walk, places, kept, names
        self._events, self._next = walk(0), 0
        self._span, self._block = (0, 0), np.empty((len(names), 0, length), dtype)

    def close(self) -> None:
        self._events.close()

    def of_channel(self, place: int) -> Callable[[int, int], Array]:
        return lambda start, stop: self._read(start, stop)[place]

    def _read(self, start: int, stop: int) -> Array:
        if (start, stop) != self._span:
            numbers, length = self._kept[start:stop].tolist(), self._block.shape[-1]
            block = np.empty((len(self._names), len(numbers), length), self._block.dtype)
            for row, number in enumerate(numbers):
                channels = self._event(number).channels
                for place, name in enumerate(self._names):
                    is_there = name in channels and channels[name].length >= length
                    block[place, row] = channels[name].load()[:length] if is_there else np.nan
            self._span, self._block = (start, stop), block
        return self._block

    def _event(self, number: int) -> Event:
        if not number - number % _STRIDE <= self._next <= number:
            self._events.close()
            self._events = self._walk(self._places[number // _STRIDE])
            self._next = number - number % _STRIDE
        with contextlib.suppress(BrokenOffError):
            for event in itertools.islice(self._events, number - self._next, None):
                self._next = number + 1
                return event
        raise ValueError("it holds fewer records than it did; copy it again")

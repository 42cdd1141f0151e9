"""MIDAS event files. `channel` names banks, and each event that has one gives a record of each."""

import contextlib
import functools
import struct
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import SHORTEST_RECORD
from . import archives
from .contents import Contents, Request, matches
from .events import BrokenOffError, Event, Samples, event_contents, read_exactly

_RUN_START, _LAST_TEXT, _RUN_MASK = 0x8000, 0x8002, 0x494D  # the events between hold text
_BANK_HEADERS = {1: "4sHH", 17: "4sII", 49: "4sII4x"}  # by the event's flags
_TYPES = {
    1: "u1",
    2: "i1",
    4: "u2",
    5: "i2",
    6: "u4",
    7: "i4",
    9: "f4",
    10: "f8",
    17: "i8",
    18: "u8",
}

Banks = dict[str, tuple[np.dtype[Any], int, int]]  # each one's type, offset and length


def byte_order(head: bytes) -> str | None:
    """None unless the bytes begin a run, or an event with banks."""
    for order in "<>" if len(head) >= 24 else "":
        kind, mask, _, _, size, inner, flags = struct.unpack_from(f"{order}HHIIIII", head)
        if (kind, mask) == (_RUN_START, _RUN_MASK) or (
            flags in _BANK_HEADERS and size == inner + 8 and head[24:25].isalnum()
        ):
            return order
    return None


def read_midas(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    run = _Run(path)
    chosen = [str(name).strip() for name in request.channels]
    if not chosen or not run.has(chosen):
        names = run.survey()
        chosen = [names[i] for i in request.pick(names, several=False)]
    walk = functools.partial(run.walk, chosen)
    contents = event_contents("MIDAS", path, walk, request, resources)
    found = dict(zip(contents.chosen, contents.channels, strict=True))
    contents.chosen = list(
        dict.fromkeys(n for wanted in chosen for n in found if _is_meant(n, wanted))
    )
    contents.channels, contents.names = [found[name] for name in contents.chosen], run.names()
    if run.damaged:
        contents.notes.append(f"{run.damaged} events have no readable banks, and are left out")
    return contents


def _is_meant(bank: str, wanted: str) -> bool:
    return bank == wanted or matches(bank, wanted)


class _Run:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._order = byte_order(archives.unpacked_head(path)) or "<"
        self._types = {code: np.dtype(self._order + name) for code, name in _TYPES.items()}
        self._longest: dict[str, int] = {}  # of each bank that was seen
        self.damaged = 0

    def names(self) -> list[str]:
        """Banks that are too short for a record hold such things as temperatures."""
        return [name for name, length in self._longest.items() if length >= SHORTEST_RECORD]

    def has(self, names: list[str]) -> bool:
        with contextlib.closing(self._events()) as events, contextlib.suppress(BrokenOffError):
            seen = 0
            for _ in events:
                if seen < (seen := len(self._longest)) and all(
                    any(_is_meant(bank, name) for bank in self._longest) for name in names
                ):
                    return True
        return False

    def survey(self) -> list[str]:
        try:
            for _ in self._events():
                pass
        except BrokenOffError as cause:
            if not self.names():
                raise ValueError(f"{cause} before its first whole event; copy it again") from None
        return self.names()

    def walk(self, names: list[str], place: int) -> Generator[Event, None, None]:
        """The events that have any of these banks. A pattern stands only for long ones."""
        is_meant = functools.cache(lambda bank: any(_is_meant(bank, name) for name in names))
        for end, serial, time, body, banks in self._events(place):
            channels = {}
            for name, (dtype, offset, length) in banks.items():
                if is_meant(name) and (length >= SHORTEST_RECORD or name in names):
                    load = functools.partial(np.frombuffer, body, dtype, length, offset)
                    channels[name] = Samples(length, dtype, load)
            if channels:
                yield Event(end, serial, time, channels)

    def _events(self, place: int = 0) -> Generator[tuple[int, int, int, bytes, Banks], None, None]:
        header, damaged = struct.Struct(f"{self._order}HHIII"), 0
        with archives.open_unpacked(self._path) as file:
            file.seek(place)
            while raw := read_exactly(file, header.size, may_end=True):
                kind, _, serial, time, size = header.unpack(raw)
                if not any(raw):  # a crash may leave zeros
                    raise BrokenOffError("it is damaged")
                body = read_exactly(file, size)
                place += header.size + size
                if _RUN_START <= kind <= _LAST_TEXT:
                    continue
                try:
                    banks = dict(self._banks(body))
                except (ValueError, KeyError, struct.error):
                    damaged += 1
                    self.damaged = max(self.damaged, damaged)
                    continue
                for name, (_, _, length) in banks.items():
                    self._longest[name] = max(self._longest.get(name, 0), length)
                yield place, serial, time, body, banks

    def _banks(self, body: bytes) -> Iterator[tuple[str, tuple[np.dtype[Any], int, int]]]:
        size, flags = struct.unpack_from(f"{self._order}II", body)
        layout, place = self._order + _BANK_HEADERS[flags], 8
        if size + 8 > len(body):
            raise ValueError
        while place < size + 8:
            name, code, count = struct.unpack_from(layout, body, place)
            place += struct.calcsize(layout)
            dtype = self._types.get(code)
            if place + count > size + 8 or (dtype is not None and count % dtype.itemsize):
                raise ValueError
            if dtype is not None and count:
                yield name.decode("latin-1").strip("\0 "), (dtype, place, count // dtype.itemsize)
            place += -(-count // 8) * 8

"""MIDAS event files. `channel` names banks, and each event that has one gives a record of each."""

import contextlib
import functools
import struct
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import SHORTEST_RECORD, Array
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
_DTYPES = {(order, code): np.dtype(order + _TYPES[code]) for order in "<>" for code in _TYPES}
_WORDS = 6
_UNKNOWN = np.dtype("V4")  # words whose packing is not known

Banks = dict[str, tuple[np.dtype[Any], int, int]]  # each one's type, offset and length


def byte_order(head: bytes) -> str | None:
    """None unless the bytes begin a run, or an event with banks."""
    for order in "<>" if len(head) >= 24 else "":
        kind, mask, _, _, size = struct.unpack_from(f"{order}HHIII", head)
        words = struct.unpack_from("<II", head, 16) + struct.unpack_from(">II", head, 16)
        if (kind, mask) == (_RUN_START, _RUN_MASK) or (
            head[24:25].isalnum()
            and any(f in _BANK_HEADERS and size == n + 8 for n, f in (words[:2], words[2:]))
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
    contents.notes += [run.notes[name] for name in contents.chosen if run.notes.get(name)]
    if run.damaged:
        contents.notes.append(f"{run.damaged} events have no readable banks, and are left out")
    return contents


def _is_meant(bank: str, wanted: str) -> bool:
    return wanted in (bank, bank.partition("/")[0]) or matches(bank, wanted)


def _caen_channels(body: bytes, place: int, size: int) -> dict[int, tuple[np.dtype[Any], int, int]]:
    """Nothing, unless the bank is a board's event: four words, then each channel in its mask."""
    first, low, high, _ = struct.unpack_from("<4I", body, place) if size > 16 else (0, 0, 0, 0)
    if first != 0xA0000000 + size // 4:
        return {}
    mask, dtype = low & 0xFF | high >> 24 << 8, np.dtype("<u2")
    if (size - 16) % (4 * max(mask.bit_count(), 1)):  # a board of eight has no second mask
        mask &= 0xFF
    numbers = [channel for channel in range(16) if mask >> channel & 1]
    length, left = divmod((size - 16) // 2, max(len(numbers), 1))
    # Other boards pack 10 or 12 bits more tightly, or leave out quiet stretches.
    if left or not numbers or np.frombuffer(body, dtype, length, place + 16).max() >= 2**14:
        return {0: (_UNKNOWN, place, size // 4)}
    return {n: (dtype, place + 16 + 2 * length * i, length) for i, n in enumerate(numbers)}


class _Run:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._order = byte_order(archives.unpacked_head(path)) or "<"
        self._longest: dict[str, int] = {}  # of each bank that was seen
        self.damaged = 0
        self.notes: dict[str, str] = {}  # on banks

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
                    if dtype == _UNKNOWN:
                        raise ValueError(
                            f"its bank {name} is a CAEN board's event with a packing that is not "
                            "supported; unpack it in the front end"
                        )
                    load = functools.partial(np.frombuffer, body, dtype, length, offset)
                    channels[name] = Samples(length, dtype, load)
                    if dtype.str[1:] == "u4" and length and name not in self.notes:
                        self._look_for_pairs(name, load())
            if channels:
                yield Event(end, serial, time, channels)

    def _look_for_pairs(self, name: str, words: Array) -> None:
        """True samples of 32 bits have halves that are unlike."""
        low, high = (words & 0xFFFF).astype(float), (words >> 16).astype(float)
        are_alike = low.std() / 2 < high.std() < 2 * low.std() and high.max() < 0x8000
        self.notes[name] = f"the words of {name} seem to hold two samples each" * bool(are_alike)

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
        order = "<" if struct.unpack_from("<I", body, 4)[0] < 2**16 else ">"  # the front end's own
        size, flags = struct.unpack_from(f"{order}II", body)
        layout, place = order + _BANK_HEADERS[flags], 8
        if size + 8 > len(body):
            raise ValueError
        while place < size + 8:
            name, code, count = struct.unpack_from(layout, body, place)
            place += struct.calcsize(layout)
            dtype = _DTYPES.get((order, code))
            if place + count > size + 8 or (dtype is not None and count % dtype.itemsize):
                raise ValueError
            text = name.decode("latin-1").strip("\0 ")
            if (order, code) == ("<", _WORDS) and (boards := _caen_channels(body, place, count)):
                for channel, part in boards.items():
                    own = text if len(boards) == 1 else f"{text}/{channel}"
                    self.notes[own] = (
                        f"{text} is read as a CAEN board's event, with two samples a word"
                    )
                    yield own, part
            elif dtype is not None:
                yield text, (dtype, place, count // dtype.itemsize)
            place += -(-count // 8) * 8

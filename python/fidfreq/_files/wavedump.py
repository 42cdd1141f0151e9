"""CAEN WaveDump's files with headers, as text and as binary. Each holds one channel."""

import contextlib
import functools
import itertools
import re
import struct
from collections.abc import Generator
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import SHORTEST_RECORD, Array
from .contents import Contents, Request
from .events import (
    LARGEST_EVENT,
    BrokenOffError,
    CutShortError,
    Event,
    Samples,
    Walk,
    event_contents,
    read_exactly,
)
from .text import encoding_of

_HEADER = struct.Struct("<6I")  # size, board, pattern, channel, event number and time tag
_MOST_CHANNELS = 64
_TEXT_HEAD = 256  # characters
_TEXT_START = re.compile(r"\s*Record Length: *\d+\s+BoardID:.*?Channel: *(\d+)", re.S)
_TICKS = "its event times are the board's clock ticks, which start again at zero when they overflow"


def is_text(head: str) -> bool:
    return _text_channel(head) is not None


def is_binary(path: Path) -> bool:
    """There is no mark, so the second header must follow where the first one says."""
    with path.open("rb") as file:
        first = file.read(_HEADER.size).ljust(_HEADER.size, b"\xff")
        size, _, _, channel, _, _ = _HEADER.unpack(first)
        if not _HEADER.size + SHORTEST_RECORD <= size <= path.stat().st_size:
            return False
        file.seek(size)
        second = file.read(_HEADER.size)
    is_alike = first[4:8].startswith(second[4:8]) and first[12:16].startswith(second[12:16])
    has_the_size = first[:4].startswith(second[:4]) or not any(second[3:4])
    return channel < _MOST_CHANNELS and is_alike and has_the_size and second != first


def read_text(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    encoding = encoding_of(path)
    with path.open(encoding=encoding, errors="replace") as file:
        channel = _text_channel(file.read(_TEXT_HEAD))
    walk = functools.partial(_text_events, path, encoding, f"CH{channel}", request)
    return _contents("WaveDump text", path, walk, request, resources)


def read_binary(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    with path.open("rb") as file:
        size, board, _, channel, _, _ = _HEADER.unpack(file.read(_HEADER.size))
        body = file.read(min(size - _HEADER.size, 2**16))
    dtype = request.dtype or _likely_type(body)
    skip = 8 if dtype == np.dtype("<f4") and _has_two_more_words(body) else 0
    walk = functools.partial(_binary_events, path, dtype, (board, channel), skip)
    contents = _contents("WaveDump binary", path, walk, request, resources)
    if request.dtype is None:
        contents.notes.append(f"its samples are taken to be {dtype.name}; `dtype` sets another")
    return contents


def _contents(
    kind: str, path: Path, walk: Walk, request: Request, resources: contextlib.ExitStack
) -> Contents:
    contents = event_contents(kind, path, walk, request, resources)
    request.pick(contents.names, several=True)
    if contents.channels[0].shape[0] > 1:
        contents.notes.append(_TICKS)
    contents.channels = [contents.channels[0].without_ones([0])]
    return contents


def _text_channel(head: str) -> int | None:
    match = _TEXT_START.match(head[:_TEXT_HEAD])
    return int(match[1]) if match else None


def _text_events(
    path: Path, encoding: str | None, name: str, request: Request, place: int
) -> Generator[Event, None, None]:
    with path.open(encoding=encoding, errors="replace") as file:
        file.seek(place)
        lines = filter(lambda line: line.strip(" \t\n\x1a"), iter(file.readline, ""))
        for line in lines:
            header = {}
            while ":" in line:
                key, _, value = line.partition(":")
                header[key.strip()], line = value.strip(), next(lines, "")
            if not line.endswith("\n") and not next(lines, ""):
                raise CutShortError
            try:
                length, serial, time = (
                    int(header[key])
                    for key in ("Record Length", "Event Number", "Trigger Time Stamp")
                )
                if not (0 < length < LARGEST_EVENT and abs(serial) < 2**63 and abs(time) < 2**64):
                    raise ValueError
            except (KeyError, ValueError):
                raise BrokenOffError("it is damaged") from None
            body = [line, *itertools.islice(lines, length - 1)]
            if ":" in (text := "".join(body)):
                raise BrokenOffError("it is damaged")
            # A last line with no end may have lost digits, or may still get more.
            is_short = len(body[-1]) < min(map(len, body[-9:-1] or "-")) - 1
            is_cut = "\n" not in body[-1] and (is_short or request.following is not None)
            if len(body) < length or is_cut:
                raise CutShortError
            samples = Samples(length, np.dtype(float), functools.partial(_numbers, text, length))
            yield Event(file.tell(), serial, time, {name: samples})


def _numbers(text: str, length: int) -> Array:
    """A damaged event is all NaN, which flags it."""
    with contextlib.suppress(ValueError):
        return np.array(text.split(), float).reshape(length)
    return np.full(length, np.nan)


def _binary_events(
    path: Path, dtype: np.dtype[Any], source: tuple[int, int], skip: int, place: int
) -> Generator[Event, None, None]:
    with path.open("rb") as file:
        file.seek(place)
        while raw := read_exactly(file, _HEADER.size, may_end=True):
            size, board, _, channel, serial, time = _HEADER.unpack(raw)
            length, left = divmod(size - _HEADER.size - skip, dtype.itemsize)
            if left or length < 0 or (board, channel) != source:
                raise BrokenOffError("it is damaged")
            body = read_exactly(file, size - _HEADER.size)
            samples = Samples(length, dtype, functools.partial(np.frombuffer, body[skip:], dtype))
            place += size
            yield Event(place, serial, time, {f"CH{channel}": samples})


def _has_two_more_words(body: bytes) -> bool:
    """Some releases add the x742's DC offset and first cell. As floats they are under 1e-40."""
    offset, cell, first = struct.unpack_from("<3I", body)
    return bool(offset < 2**16 and cell < 1024 and first >= 2**16)


def _likely_type(body: bytes) -> np.dtype[Any]:
    """From how the first to fourth bytes of each word differ. The header does not say."""
    lanes = np.frombuffer(body, np.uint8, len(body) // 4 * 4).reshape(-1, 4).T
    # The x742's floats lie between 2 and 4096, which fixes their highest byte.
    like_exponents = np.mean((lanes >= 0x40) & (lanes <= 0x45), axis=1)
    if len(body) % 4 == 0 and like_exponents[3] > 0.8 and like_exponents[1] < 0.5:
        return np.dtype("<f4")
    low, high = lanes[::2], lanes[1::2]
    # A low byte spreads far more than a high one. Bytes that are samples share one mean.
    spreads_more = low.std() > 1.3 * high.std() and (high.max() < 0x40 or low.std() > 60)
    has_own_mean = abs(low.mean() - high.mean()) > 1 + 0.2 * lanes.std()
    return np.dtype("<u2" if len(body) % 2 == 0 and (spreads_more or has_own_mean) else "u1")

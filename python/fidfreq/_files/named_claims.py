"""What the names around an array say about its time base."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _units
from . import claims
from .claims import Claim, Kind, Stated, Times
from .contents import Contents, Request
from .stored import Stored

if TYPE_CHECKING:
    from .named import Named

_WORDS: dict[Kind, str] = {
    "rate": "fs|sampl(?:e|ing)_?(?:rate|freq|frequency)",
    "step": "dt|tinterval|xinc|x_?increment|wf_increment|sample_?interval|(?-i:Spacing)",
    "start": "tstart|xorg|x_?origin|wf_start_offset|(?-i:StartTime)",
    "pulse": "t0",
}
_IN_NAME = r"(?:[_ ]?[(\[]?((?:[mµμunp]?s|sec|seconds|[kmg]?hz|[km]?sps))[)\]]?)?"
_TIMES = re.compile(rf"(?:t|times?)(?![a-z]){_IN_NAME}", re.I)
_SETTINGS = {kind: re.compile(f"(?:{words}){_IN_NAME}", re.I) for kind, words in _WORDS.items()}
_UNIT = "units?|unit_string"
_TIME_UNIT = "(?:time|t|x)_?units?|wf_xunit_string"


def is_wanted(name: str) -> bool:
    """True of the attributes that may bear on the time base."""
    return is_a_setting(name) or "unit" in name.lower()


def is_a_setting(path: str) -> bool:
    return _setting(path) is not None


def is_about_time(path: str) -> bool:
    return bool(_TIMES.fullmatch(word_of(path)) or _setting(path))


def word_of(path: str) -> str:
    return _units.plain_brackets(path.rpartition("/")[2])


def _setting(path: str) -> tuple[Kind, str] | None:
    """Its kind, and the unit in its name."""
    matches = ((kind, words.fullmatch(word_of(path))) for kind, words in _SETTINGS.items())
    return next(((kind, match[1] or "") for kind, match in matches if match), None)


def numbers(file: Named, array: str) -> list[Stated]:
    """The rates, steps and starts on the array, beside it and above it."""
    found, near = [], dict(file.near(array))
    for path, levels in near.items():
        if (setting := _setting(path)) and (claim := _number(file, path, *setting)):
            distance, word = max(2 * levels - 1, 0), word_of(path)
            # Tektronix's word for the step may mean something else in other files.
            if word == "Spacing" and path.removesuffix(word) + "StartTime" not in near:
                continue
            if path.endswith("/wf_increment") and claim.value == 1:
                distance = 2 * len(array)  # LabVIEW's default, which anything else beats
            found.append(dataclasses.replace(claim, distance=distance))
    # Outside our own vocabulary, t0 is usually the first sample's time.
    ours = any(claim.place.endswith(("'sample_rate'", "/sample_rate'")) for claim in found)
    return [claim for claim in found if ours or claim.kind != "pulse"]


def _number(file: Named, path: str, kind: Kind, unit: str) -> Stated | None:
    """From a number, a text such as "250 kHz", or an array with one number for each record."""
    unit, place = _unit_of(file, path, unit, is_rate=kind == "rate"), repr(path)
    if path in file.arrays:
        values = file.arrays[path]().whole().real.ravel()
    elif text := text_of(file.values[path]):
        match = re.fullmatch(rf"({_units.NUMBER})\s*(\S*)", text)
        return claims.written(kind, match[1], place, match[2] or unit) if match else None
    else:
        values = np.ravel(file.values[path])
    if values.dtype.kind not in "iuf" or not values.size or (kind == "step" and not values.any()):
        return None
    claim = claims.binary(kind, values[0], place, unit)
    low, high = float(values.min()), float(values.max())
    if high - low > 1e-12 * abs(high) and kind in ("rate", "step"):
        return claims.doubted(claim, f"{place} differs between records, from {low:g} to {high:g}")
    return dataclasses.replace(claim, spread=high - low) if high > low else claim


def text_of(value: Any) -> str:
    """Empty unless it is one text. Bytes that are not UTF-8 are taken for Latin-1."""
    items = np.ravel(value)
    item = items[0] if items.size == 1 else None
    if not isinstance(item, str | bytes):
        return ""
    raw = item if isinstance(item, bytes) else item.encode("utf-8", "surrogateescape")
    try:
        return raw.decode().strip(" \0")
    except UnicodeDecodeError:
        return raw.decode("latin-1").strip(" \0")


def _unit_of(file: Named, path: str, in_name: str, *, is_rate: bool) -> str:
    """From its own attribute, its name, or the nearest text that names such a unit."""
    name = path.rpartition("/")[2]
    own = re.compile(rf"{re.escape(path)}(?:/|_)?(?:{_UNIT})", re.I)
    shared = re.compile("(?:rate|freq|frequency)_?units?" if is_rate else _TIME_UNIT, re.I)
    parse = _units.frequency_exponent if is_rate else _units.time_exponent
    ranked = [(1, in_name)] if in_name else []
    for key, levels in file.near(path):
        word = word_of(key)
        text = _units.plain_brackets(text_of(file.values.get(key))).strip("()[]")
        if "unit" not in word.lower() or not text:
            continue
        if own.fullmatch(key):
            ranked.append((0, text))
        elif shared.fullmatch(word) and (name == "t0") <= (levels <= 1):
            ranked.append((2 + levels, text))
        elif levels == 1 and re.fullmatch(_UNIT, word, re.I) and parse(text) is not None:
            ranked.append((3, text))  # a unit of the right kind cannot be the samples'
    return min(ranked, default=(0, ""))[1]


def seconds_in(file: Named, path: str, in_name: str) -> float:
    """The unit of an array of times: that stated on it, else that in its name, else a second."""
    return 10.0 ** (
        _units.time_exponent(text_of(file.values.get(f"{path}/units")) or in_name or "s") or 0
    )


def clocks(file: Named, array: str, contents: Contents, request: Request) -> Iterator[Claim]:
    """Arrays of times that have the length of the records' time axis, the nearest first."""
    offered = [file.axes[array]] if array in file.axes else []
    for path, levels in file.near(array):
        if (word := _TIMES.fullmatch(word_of(path))) and levels and path in file.arrays:
            unit = _unit_of(file, path, word[1] or "", is_rate=False)
            is_unsure = word[0] == "T" and _units.time_exponent(unit) is None
            values = file.arrays[path]()
            offered.append(Times(values, repr(path), unit, 2 * levels - 2, is_unsure=is_unsure))
    for clock in sorted(offered, key=lambda times: times.distance):
        is_own = clock is file.axes.get(array)
        if file.by_entries and not is_own and clock.values.shape != contents.channels[0].shape:
            continue  # the events' own times
        if (rows := _along_time(file, clock.values, contents, request)) is not None:
            yield dataclasses.replace(clock, values=rows)


def _along_time(file: Named, clock: Stored, contents: Contents, request: Request) -> Stored | None:
    """As rows of times, if its shape fits. It may settle which way a matrix lies."""
    clock, shape = clock.without_ones(range(len(clock.shape))), contents.channels[0].shape
    axis = -1 if request.axis is None else request.axis
    if clock.shape == shape and len(shape) == 2:  # a time for every sample
        corner = clock.fetch((slice(0, 64), slice(0, 64)))
        down = file.by_columns and np.ptp(corner[0]) < np.ptp(corner[:, 0])
        by_columns = down if request.axis is None else request.axis % 2 == 0
        clock, turn = clock.reversed() if by_columns else clock, down and request.axis is None
    else:
        is_free = file.by_columns and request.axis is None and not contents.oriented
        turn = is_free and len(shape) == 2 and clock.shape == shape[:1] != shape[1:]
        if not turn and (not -len(shape) <= axis < len(shape) or clock.shape != (shape[axis],)):
            return None
    if turn and not contents.oriented:
        contents.channels = [array.reversed() for array in contents.channels]
    contents.oriented |= request.axis is None
    return clock.as_row()

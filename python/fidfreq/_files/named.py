"""Files of many named arrays: which of them are the records, and which label the events."""

import contextlib
import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._checks import SHORTEST_RECORD, Array
from . import grouping, lengths, named_claims, plain, tables
from .claims import Claim, Times
from .contents import Contents, Request
from .grouping import Group
from .lengths import Lists
from .stored import Stored, paired, stacked

LONGEST_TEXT = 1024  # bytes; a longer one is no unit or setting
_CORNER = 2048  # rows and columns of a matrix, to tell which way time runs
_FIRST_EVENTS = 256  # within which a list must hold something, to be taken for the samples
_SERIAL = re.compile(r"(?:serial|event|shot)[ _]?(?:number|num|no|id)|serial|event|shot", re.I)
_EVENT_TIME = re.compile(r"(?:(?:event|unix|shot)[ _]?)?time(?:[ _]?stamp)?s?(?:_([mun]?s))?", re.I)


@dataclass
class Named:
    """Paths have their parts joined by "/". An array's attributes lie below its path."""

    format: str
    arrays: dict[str, Callable[[], Stored]] = field(default_factory=dict)  # opened when chosen
    values: dict[str, Any] = field(default_factory=dict)  # single numbers and texts
    axes: dict[str, Times] = field(default_factory=dict)  # that the format ties to an array
    nested: set[str] = field(default_factory=set)  # in cells or tables; plain arrays come first
    lists: dict[str, Lists] = field(default_factory=dict)  # arrays whose rows may differ in length
    by_columns: bool = False  # a matrix may have its records either way, as in MATLAB
    by_entries: bool = False  # every array has one row for each event, as in ROOT

    def add_values(self, group: str, attributes: Mapping[Any, Any]) -> None:
        """Those that may bear on the time base. Others are not even loaded."""
        for key in attributes:
            if named_claims.is_wanted(word := named_claims.text_of(key)):
                self.values[f"{group}/{word}".lstrip("/")] = attributes[key]

    def add_lists(self, name: str, lists: Lists) -> None:
        self.lists[name] = lists
        self.arrays[name] = functools.cache(
            lambda: lists.as_records(lists.first_length(_FIRST_EVENTS), cuts=False)
        )

    def add_structured(self, name: str, array: Stored) -> None:
        """A table with named columns; or one row for each event, if a field holds arrays."""
        fields = {key: array.dtype[key] for key in array.dtype.names or ()}
        parts = {name: array}
        if any(kind.shape for kind in fields.values()):
            numeric = (key for key, kind in fields.items() if kind.base.kind in "iufc")
            parts = {f"{name}/{key}": array.field(key) for key in numeric}
        for path, part in parts.items():
            self.arrays[path] = functools.partial(lambda own: own, part)
            self.nested.add(path)

    def near(self, array: str) -> Iterator[tuple[str, int]]:
        """Settings, times and units, with how many groups above the array they lie: 0 on it."""
        parts = array.split("/")
        for levels in range(len(parts) + 1):
            group = "/".join(parts[: len(parts) - levels])
            if group or levels:
                yield from ((path, levels) for path in self._index.get(group, ()) if path != array)

    @functools.cached_property
    def _index(self) -> dict[str, list[str]]:
        index: dict[str, list[str]] = {}
        for path in (*self.values, *self.arrays):
            if named_claims.is_about_time(path) or "unit" in named_claims.word_of(path).lower():
                index.setdefault(path.rpartition("/")[0], []).append(path)
        return index


def contents_of(file: Named, request: Request) -> Contents:
    """The chosen arrays, with all that is stated on them, beside them and above them."""
    names, chosen, inner = _choose(file, request)
    notes: list[str] = []
    kept = _cut_lists(file, chosen, request, notes)
    stored = [_opened(file, group, request) for group in chosen.values()]
    contents = Contents(file.format, stored, list(chosen), names, [[] for _ in chosen])
    if len(stored) == 1:
        contents = plain.array_contents(file.format, next(iter(chosen)), stored[0], inner)
        contents.names = contents.names if contents.oriented else names
    found = [
        _claims(file, row[0], name if group.numbers else row[0], contents, request)
        for name, group in chosen.items()
        for row in group.rows
    ]
    count = max(len(found), len(contents.claims))
    own = zip(range(count), itertools.cycle(contents.claims), itertools.cycle(found))
    contents.claims = [[*a, *b] for _, a, b in own]
    shape, first = contents.channels[0].shape, next(iter(chosen.values()))
    if first.numbers and request.axis is None:
        contents.oriented, contents.serials = True, np.array(first.numbers)
    if file.by_columns and len(shape) == 2 and not contents.oriented:
        side = 4 * _CORNER if math.prod(shape) < 2**24 else _CORNER
        corner = contents.channels[0].fetch((slice(0, side), slice(0, side)))
        if tables.time_axis(corner, request, contents.notes) == 0:
            contents.channels = [array.reversed() for array in contents.channels]
        contents.oriented = True
    if not first.numbers and request.axis is None:
        _label(file, first.rows[0][0], contents)
    contents.notes += notes
    contents.cuts_rows = first.rows[0][0] in file.lists
    if kept is not None and len(kept) < shape[0]:
        contents.channels = [lengths.only(array, kept) for array in contents.channels]
        contents.serials, contents.event_times = (
            None if values is None else values[kept]
            for values in (contents.serials, contents.event_times)
        )
    return contents


def _cut_lists(
    file: Named, chosen: dict[str, Group], request: Request, notes: list[str]
) -> Array | None:
    """Settles the chosen lists' length, if their first events cannot. Returns the kept events."""
    groups = [group for group in chosen.values() if not group.numbers]
    names = [name for group in groups for name in group.rows[0] if name in file.lists]
    is_settled = request.record_length is None and all(file.arrays[n]().shape[1] for n in names)
    if is_settled or len({file.lists[name].count for name in names}) != 1:
        return None
    longest = np.max([file.lists[name].lengths() for name in names], axis=0)
    length, kept = lengths.common_length(longest, request, notes)
    for name in (*names, *filter(named_claims.is_about_time, file.lists)):
        file.arrays[name] = functools.partial(file.lists[name].as_records, length, cuts=True)
    return kept


def _choose(file: Named, request: Request) -> tuple[list[str], dict[str, Group], Request]:
    """The names on offer, the chosen groups, and what is asked of them."""
    if not file.arrays:
        raise ValueError("it holds no array of samples; check that it is the right file")
    every = [name for name in file.arrays if not named_claims.is_about_time(name)]
    every = every or list(file.arrays)
    names = [name for name in every if name not in file.nested] or every
    offers = [{name: Group([(name,)], []) for name in each} for each in (names, every)]
    likely = [name for name in names if not _is_a_label(name)] or names
    if file.by_entries or file.nested.issuperset(names):
        likely = [name for name in likely if len(file.arrays[name]().shape) > 1] or likely
    usual = grouping.groups(likely)
    inner = request if request.iq else dataclasses.replace(request, channels=())
    for offer in [*offers, usual, grouping.groups(every)] if request.channels else []:
        with contextlib.suppress(ValueError):
            return list(offer), _picked(offer, request), inner
    if len(usual) == 1:
        return list(usual), usual, request  # the channels may be the one array's columns
    with contextlib.suppress(ValueError):
        place, inner = request.part(every, "arrays")
        return every, {every[place]: offers[1][every[place]]}, inner
    return list(usual), _picked(usual, request), inner


def _picked(offer: dict[str, Group], request: Request) -> dict[str, Group]:
    names = list(offer)
    return {names[i]: offer[names[i]] for i in request.pick(names, several=False)}


def _opened(file: Named, group: Group, request: Request) -> Stored:
    rows = []
    for row in group.rows:
        parts = [file.arrays[name]() for name in row]
        if file.by_columns and request.axis is None:
            parts = [array.without_ones(range(len(array.shape))) for array in parts]
        if len(parts) > 1 and parts[0].shape != parts[1].shape:
            raise ValueError(
                f"{row[0]!r} and {row[1]!r} differ in shape; choose one with `channel`"
            )
        rows.append(paired(*parts) if len(parts) > 1 else parts[0])
    if not group.numbers:
        return rows[0]
    is_alike = len({(row.shape, row.dtype.kind == "c") for row in rows}) == 1
    if not is_alike or rows[0].dtype.names or rows[0].shape[-1] < SHORTEST_RECORD:
        raise ValueError(
            f"it holds several arrays, {group.rows[0][0]!r} to {group.rows[-1][0]!r}, which are "
            "not records of one length; choose one with `channel`"
        )
    return stacked(rows)


def _claims(
    file: Named, array: str, shown: str, contents: Contents, request: Request
) -> list[Claim]:
    """Under the series' name, so that the same statement on each of its arrays counts as one."""
    found: list[Claim] = [
        dataclasses.replace(claim, place=claim.place.replace(array, shown))
        for claim in named_claims.numbers(file, array)
    ]
    return [*found, *named_claims.clocks(file, array, contents, request)]


def _is_a_label(path: str) -> bool:
    """An array that is called "shot" or "event" may also hold the samples."""
    word = named_claims.word_of(path)
    is_bare = word.lower() in ("shot", "event")
    return bool(_SERIAL.fullmatch(word) or _EVENT_TIME.fullmatch(word)) and not is_bare


def _label(file: Named, array: str, contents: Contents) -> None:
    """Takes serial numbers and times from the arrays beside this one that have one a record."""
    shape, group = contents.channels[0].shape, array.rpartition("/")[0]
    if len(shape) < 2 or (shape[0] == shape[-1] and not file.by_entries):
        return
    for path, load in file.arrays.items():
        word = named_claims.word_of(path)
        time = _EVENT_TIME.fullmatch(word)
        if path.rpartition("/")[0] != group or not (time or _SERIAL.fullmatch(word)):
            continue
        column = load()
        if column.without_ones(range(len(column.shape))).shape != shape[:1]:
            continue
        values = column.whole().ravel()
        if time and values.dtype.kind in "iuf":
            contents.event_times = values * named_claims.seconds_in(file, path, time[1] or "")
        elif values.dtype.kind in "iuf" and np.all((abs(values) < 2**62) & (values % 1 == 0)):
            contents.serials = values.astype(np.int64)

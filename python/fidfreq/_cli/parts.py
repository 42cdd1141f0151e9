"""Reads an input a part at a time, from where an earlier reading ended."""

import bisect
import contextlib
import dataclasses
import math
import os
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array
from .._files import Source, files_of
from .._result import Result

Stamp = list[list[Any]]  # the name, size and last change of each file that is read for an input


@dataclass
class Mark:
    """How far an input has been read, and what it can be known by."""

    path: str
    stamp: Stamp
    inode: str
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    done: dict[str, int] = field(default_factory=dict)  # the records of each channel
    first: int | None = None  # checksums of the first channel's first record, and of its last done
    last: int | None = None
    is_whole: bool = False  # nothing was left when it had this stamp

    @classmethod
    def of(cls, path: str) -> "Mark":
        stamp, inode = [], ""
        with contextlib.suppress(OSError, ValueError):  # it may just have gone
            stats = {file.name: file.stat() for file in files_of(Path(path)) if file.is_file()}
            stamp = [[name, stat.st_size, stat.st_mtime_ns] for name, stat in stats.items()]
            inode = str(os.stat(path).st_ino)
        return cls(path, stamp, inode)

    @property
    def changed(self) -> int:
        return max((time for _, _, time in self.stamp), default=0)

    def may_have_become(self, now: "Mark") -> bool:
        """By a move, which keeps a file's time unless it also grows. A new file may well get the
        inode of a deleted one."""
        size, later = (sum(size for _, size, _ in mark.stamp) for mark in (self, now))
        is_alike = self.changed == now.changed or (self.inode == now.inode and later > size)
        return is_alike and Mark.of(self.path).inode != self.inode


# Gives the marks of inputs of which this one may be a later state.
Earlier = Callable[[Mark], Iterable[Mark]]


@dataclass
class Part:
    """Consecutive records of a file, or the reason why it has no more."""

    file: str
    samples: Array | None = None  # events x probes x samples, until they are measured
    rate: float = math.nan
    rate_error: float = 0.0
    t0: float | None = None
    channels: list[str] = field(default_factory=list)
    probes: list[str] = field(default_factory=list)
    labels: dict[str, Any] = field(default_factory=dict)  # the columns that say what each row is
    result: Result | None = None
    mark: Mark | None = None  # once this part is done
    is_alone: bool = False  # each channel of its file has one record
    done: float = 1.0  # the share of the file, with this part
    messages: list[str] = field(default_factory=list)  # why it has no result
    notes: list[str] = field(default_factory=list)  # which may hold for other files too
    explanations: list[str] = field(default_factory=list)  # one for each record, if asked for

    @property
    def ok(self) -> bool:
        return not self.messages and (self.result is None or bool(np.all(self.result.ok)))


def parts_of(file: str, source: Source, *, together: bool, done: Any = None) -> Iterator[Part]:
    """Channel after channel, unless they are wanted or stored `together`. `done` has the records
    of each that are left out."""
    base, names = source.require_time_base(), list(source.channels)
    groups = [names] if together or source.contents.by_events else [[name] for name in names]
    records, notes = math.prod(source.shape[:-1]), list(source.contents.notes)
    for number, group in enumerate(groups):
        start = (done or {}).get(group[0], 0)
        for first, count, index in source.chunks(len(group), whole_events=together):
            if first + count <= start:
                continue
            places = range(index[-2].start, index[-2].stop) if len(index) > 2 else range(1)
            skipped = max(start - first, 0) // len(places)
            blocks = [source.channels[name].fetch(index) for name in group]
            blocks = [x.reshape(-1, len(places), x.shape[-1])[skipped:] for x in blocks]
            numbers = np.arange(first + skipped * len(places), first + count)
            probes = [name or "0" for name in group]
            if len(index) > 2:
                probes = [f"{name}/" * (len(names) > 1) + str(p) for name in group for p in places]
            labels: dict[str, Any] = {"record": numbers, **source.labels(numbers[0], len(numbers))}
            for name, values in labels.items():
                labels[name] = np.tile(values.reshape(-1, len(places)), len(group)).ravel()
            for name, each in (("channel", [n for n in group for _ in places]), ("probe", probes)):
                labels[name] = each[0] if len(each) == 1 else each * len(blocks[0])
            samples = np.concatenate(blocks, 1) if len(blocks) > 1 else blocks[0]
            part = Part(
                file, samples, base.sample_rate, base.error, source.t0, group, probes, labels
            )
            part.done, part.is_alone = (
                (number + (first + count) / records) / len(groups),
                records == 1,
            )
            part.notes, notes = notes, []
            del blocks, samples  # so that the next part can have their memory
            yield part


def new_parts(
    file: str, source: Source, now: Mark, earlier: Earlier, *, together: bool
) -> Iterator[Part]:
    """Those that no earlier reading has seen, each with its mark. `now` is from before the file
    was opened. If there are none, a part holds the mark alone."""
    lead, records = next(iter(source.channels)), math.prod(source.shape[:-1])

    def checksum(number: int) -> int:
        return checksum_of(source.record(lead, number))

    def goes_on(mark: Mark) -> bool:
        count = mark.done.get(lead, 0)
        if mark.first is None:  # it was made from rows alone
            return mark.stamp == now.stamp or records > count
        return mark.first == now.first and 0 < count <= records and mark.last == checksum(count - 1)

    now.first = checksum(0)
    known = list(earlier(now))
    if found := next(filter(goes_on, known), None):
        now.id, now.done, now.last = found.id, found.done, checksum(found.done[lead] - 1)
    notes = ["it was written anew, and its records count from 0 again"] * bool(known and not found)
    is_new = False
    for part in parts_of(file, source, together=together, done=now.done):
        if _has_changed(now) and checksum(0) != now.first:
            raise ValueError("it was written anew while it was read; wait until it is whole")
        now = after(part, now)
        part.mark, part.notes, notes, is_new = now, part.notes + notes, [], True
        yield part
    if not is_new:
        yield Part(file, mark=dataclasses.replace(now, is_whole=True))


def after(part: Part, mark: Mark) -> Mark:
    assert part.samples is not None
    done = mark.done | dict.fromkeys(part.channels, int(part.labels["record"][-1]) + 1)
    last = mark.last
    if next(iter(done)) == part.channels[0]:
        last = checksum_of(part.samples[-1, len(part.probes) // len(part.channels) - 1])
    return dataclasses.replace(mark, done=done, last=last, is_whole=part.done >= 1)


def split(part: Part, events: int) -> tuple[Part, Part | None]:
    """Its first so many events, and any others."""
    assert part.samples is not None
    if events >= len(part.samples):
        return part, None

    def some(samples: Array, rows: slice) -> Part:
        labels = {n: v if isinstance(v, str) else v[rows] for n, v in part.labels.items()}
        return dataclasses.replace(part, samples=samples, labels=labels, notes=part.notes[:])

    rows = events * len(part.probes)
    head, tail = (
        some(part.samples[:events], slice(rows)),
        some(part.samples[events:], slice(rows, None)),
    )
    head.done = min(part.done, 0.999)
    head.mark = part.mark and after(head, part.mark)
    return head, tail


def without_unwritten(source: Source) -> Source | None:
    """A writer may make room before it fills it, so records of zeros at the end must wait."""
    lead, inner = next(iter(source.channels)), math.prod(source.shape[1:-1])

    def is_blank(row: int) -> bool:
        return not source.record(lead, row * inner + inner - 1).any()

    rows = source.shape[0] if len(source.shape) > 1 else 1
    if source.contents.by_events or not is_blank(rows - 1):
        return source
    rows = bisect.bisect_left(range(rows), True, key=is_blank)
    return source.first_rows(rows) if rows else None


def checksum_of(record: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(record, np.result_type(record, float)).data)


def _has_changed(mark: Mark) -> bool:
    folder = mark.path if os.path.isdir(mark.path) else os.path.dirname(mark.path)
    with contextlib.suppress(OSError):
        stats = (os.stat(os.path.join(folder, name)) for name, _, _ in mark.stamp)
        return max((stat.st_mtime_ns for stat in stats), default=0) != mark.changed
    return False

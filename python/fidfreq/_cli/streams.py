"""--cycles: the parts of a stream of repeated pulses, whose records are its free decays."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .._checks import Array
from .._cycles import PIECE, cut
from .._files import Source
from .parts import Earlier, Mark, Part, after, checksum_of, split


def cycles_of(
    file: str, source: Source, pieces: Iterable[Array], period: float, first: int
) -> Iterator[Part]:
    """The pieces are channels x samples. Records count on from `first`."""
    base, names = source.require_time_base(), list(source.channels)
    probes, notes = [name or "0" for name in names], list(source.contents.notes)
    for records, starts, serials in cut(
        pieces, base.sample_rate, None if math.isnan(period) else period
    ):
        each = {"record": first + np.arange(len(starts)), "serial": serials}
        each["event_time"] = starts / base.sample_rate
        labels: dict[str, Any] = {
            name: np.repeat(values, len(names)) for name, values in each.items()
        }
        for name, own in (("channel", names), ("probe", probes)):
            labels[name] = own[0] if len(own) == 1 else own * len(starts)
        part = Part(file, records, base.sample_rate, base.error, 0.0, names, probes, labels)
        part.notes, part.done, notes = notes, 0.0, []
        first += len(starts)
        yield part


def new_cycles(
    file: str, source: Source, now: Mark, earlier: Earlier, period: float
) -> Iterator[Part]:
    """Of each of a file's streams. It is cut from its start again, less what was done."""
    lead, length, rows = next(iter(source.channels)), source.shape[-1], source.numbers(None)
    now.first = checksum_of(source.record(lead, 0, slice(4096)))
    if found := next((mark for mark in earlier(now) if mark.first == now.first), None):
        now.id, now.done = found.id, found.done
    skip, count, last = now.done.get(lead, 0), 0, None
    for row in rows:
        pieces = (
            np.stack([source.record(name, row, slice(i, i + PIECE)) for name in source.channels])
            for i in range(0, length, PIECE)
        )
        for whole in cycles_of(file, source, pieces, period, count):
            before, count = count, int(whole.labels["record"][-1]) + 1
            if part := (whole if skip <= before else split(whole, skip - before)[1]):
                yield from filter(None, [last])  # only the last part says that the file is whole
                share = float(part.labels["event_time"][-1]) * part.rate / length
                part.done = (row + share) / len(rows)
                part.mark, last = after(part, now), part
    last = last or Part(file, mark=now)
    last.done, last.mark = 1.0, dataclasses.replace(last.mark or now, is_whole=True)
    yield last

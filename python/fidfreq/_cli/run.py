"""fidfreq run."""

import argparse
import collections
import contextlib
import dataclasses
import itertools
import math
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks, _core
from .._checks import Array
from .._extract import Extractor
from .._files.stored import read_into
from .._result import Result, joined
from .._run import measure_block, summary_of, with_repeats
from . import cluster, pictures
from .arguments import given, reading_options
from .extract import keeping
from .measuring import Job, failure, with_notes
from .messages import printable, usage
from .output.text import as_text
from .parts import Part, split
from .pipeline import Pipeline

_MOST_BYTES = 2**26  # of samples in memory at a time, unless one probe's block has more
_TASK_BYTES = 2**23  # the same for one task of a cluster


def run(args: argparse.Namespace) -> int:
    job = Job(reading_options(args), given(args, ("band", "workers")), together=True)
    job.cycles = args.cycles
    with usage():
        _checks.threads(args.workers)
    pipeline = Pipeline(args, job)
    if args.plot:
        pictures.check(args.plot, folder_too=True)
    kept: list[Part] = []
    with pipeline:
        # What is known of each probe is stored with the rows, so that a run can be continued.
        probes = pipeline.journal.facts.get("probes", {})
        blocks = _blocks(pipeline.parts(), args.output.parent if pipeline.to_a_file else None)
        parts = _rows(_measured(blocks, job, args.scheduler), probes, pipeline.facts)
        try:
            status = pipeline.write(keeping(parts, kept) if args.plot else parts, in_blocks=True)
        finally:
            if pipeline.is_finished and probes:
                is_free = pipeline.to_a_file or (pipeline.form == "table" and not args.output)
                text = "\n" * (not args.output) + as_text(_table(probes), "table")
                print(printable(text), end="", file=sys.stdout if is_free else sys.stderr)
    if args.plot:
        pictures.draw(args.plot, job, kept)
    return status


class _Block:
    """Consecutive events of one kind. Their samples wait on disk, as they may exceed memory."""

    def __init__(self, first: Part, folder: Path | None) -> None:
        self.kind, self.parts, self.events = _kind(first), list[Part](), 0
        self._files = [tempfile.TemporaryFile(dir=folder)]  # noqa: SIM115
        self._places: list[tuple[Any, np.dtype[Any]]] = []  # each event's file and type

    def add(self, part: Part) -> None:
        assert part.samples is not None
        self._files[0].write(np.ascontiguousarray(part.samples).reshape(-1).view(np.uint8).data)
        self._places += [(self._files[0], part.samples.dtype)] * len(part.samples)
        self.parts.append(dataclasses.replace(part, samples=None))
        self.events += len(part.samples)

    def extend(self, other: "_Block") -> None:
        self._files, self._places = self._files + other._files, self._places + other._places
        self.parts, self.events = self.parts + other.parts, self.events + other.events

    def close(self) -> None:
        for file in self._files:
            file.close()

    def groups(self, most_bytes: int) -> Iterator[Array]:
        """All events of a few probes at a time."""
        probes, length, *_ = self.kind
        size = max(dtype.itemsize for _, dtype in self._places)
        step = max(most_bytes // (self.events * length * size), 1)
        for first in range(0, len(probes), step):
            pieces, chosen = [], range(len(probes))[first : first + step]
            offsets = dict.fromkeys(self._files, 0)
            for (file, dtype), alike in itertools.groupby(self._places):
                shape = len(list(alike)), len(probes), length
                pieces.append(np.empty((shape[0], len(chosen), length), dtype))
                spans = range(shape[0]), chosen, range(length)
                read_into(pieces[-1], file, offsets[file], shape, spans)
                offsets[file] += math.prod(shape) * dtype.itemsize
            yield np.concatenate(pieces) if len(pieces) > 1 else pieces[0]


def _kind(part: Part) -> tuple[Any, ...]:
    assert part.samples is not None
    return (
        part.probes,
        part.samples.shape[-1],
        part.samples.dtype.kind == "c",
        part.rate,
        part.t0 is None,
    )


def _blocks(parts: Iterable[Part | None], folder: Path | None) -> Iterator[_Block | Part]:
    """As `fidfreq.run` cuts them, whatever the files. A part without samples is passed on."""
    full = _core.next_block(_core.longest_block + 1)
    held: list[_Block] = []  # a full block waits until the next is long enough to stand alone

    def ended() -> Iterator[_Block]:
        if len(held) > 1:
            held[0].extend(held.pop())
        while held:
            yield held.pop()

    try:
        for part in parts:
            if part and part.samples is None:
                yield part
            elif part and held and held[0].kind != _kind(part):
                yield from ended()
            while part and part.samples is not None:
                if not held or held[-1].events == full:
                    held.append(_Block(part, folder))
                head, part = split(part, full - held[-1].events)
                held[-1].add(head)
                if sum(block.events for block in held) > _core.longest_block:
                    yield held.pop(0)
        yield from ended()
    finally:
        for block in held:
            block.close()


def _events(part: Part) -> int:
    return len(part.labels["record"]) // len(part.probes)


def _measured(
    blocks: Iterable[_Block | Part], job: Job, address: str | None
) -> Iterator[tuple[list[Part], Result | None, Any]]:
    """Each block's parts, its results, and the default method's frequencies."""
    waiting: collections.deque[list[Part]] = collections.deque()
    loose: list[Part] = []

    def tasks() -> Iterator[tuple[str, tuple[Any, ...]]]:
        for block in blocks:
            if isinstance(block, Part):
                loose.append(block)
                continue
            with contextlib.closing(block):
                first = block.parts[0]
                t0s = np.repeat([p.t0 for p in block.parts], list(map(_events, block.parts)))
                try:
                    extractor = Extractor(block.kind[1], first.rate, t0=first.t0, **job.fitting)
                    extractor._plan(block.kind[2])
                except ValueError as error:
                    loose.append(failure(first.file, error))
                    continue
                waiting.append(block.parts)
                for samples in block.groups(_TASK_BYTES if address else _MOST_BYTES):
                    yield first.file, (extractor, samples, None if first.t0 is None else t0s)

    done = (measure_block(*given) for _, given in tasks())
    groups: list[tuple[Result, Array]] = []
    for group in cluster.in_order(measure_block, tasks(), address, 1) if address else done:
        if group is None:
            raise OSError("the cluster failed on a block; run it without --scheduler")
        groups.append(group)
        if sum(alone.shape[1] for _, alone in groups) == len(waiting[0][0].probes):
            each = joined([result for result, _ in groups], lambda v: np.concatenate(v, 1))
            alone, groups = np.concatenate([alone for _, alone in groups], 1), []
            yield waiting.popleft(), each, alone
        yield from (([loose.pop(0)], None, None) for _ in loose[:])
    yield loose, None, None


def _rows(
    blocks: Iterable[tuple[list[Part], Result | None, Any]],
    probes: dict[str, dict[str, Any]],
    facts: dict[str, Any],
) -> Iterator[Part | None]:
    for parts, each, alone in blocks:
        if each is None:
            yield from parts
            continue
        known = [probes.setdefault(name, collections.defaultdict(int)) for name in parts[0].probes]
        before = np.array([probe.get("last", math.nan) for probe in known])
        each.flags[0], first = with_repeats(each.flags[0], alone[0], before), 0
        for part in parts:
            part.result, first = each[first : first + _events(part)], first + _events(part)
            yield with_notes(part)
        _count_in(known, each, alone[-1])
        facts["probes"] = probes
        yield None


def _count_in(known: list[dict[str, Any]], each: Result, last: Array) -> None:
    _, _, resolutions, ends = summary_of(each)
    for p, probe in enumerate(known):
        usable = each.frequency[:, p][each.flags[:, p] == 0]
        if len(usable):
            probe["good_until"] = probe["shots"] + (int(ends[p]) if ends[p] >= 0 else len(each.ok))
        weight = len(usable) * math.isfinite(resolutions[p])
        sums = {"shots": len(each.ok), "usable": len(usable), "sum": float(usable.sum())}
        sums |= {"weight": weight, "variance": weight and weight * float(resolutions[p]) ** 2}
        probe |= {name: probe[name] + value for name, value in sums.items()}
        probe |= {"last": float(last[p]), "good_until": probe["good_until"]}


def _table(probes: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """The sick probes come first."""
    names = sorted(probes, key=lambda name: probes[name]["good_until"] == probes[name]["shots"])
    rows = [probes[name] for name in names]
    return {
        "probe": names,
        "shots": [row["shots"] for row in rows],
        "usable": [row["usable"] for row in rows],
        "frequency": [round(row["sum"] / (row["usable"] or math.nan), 3) for row in rows],
        "resolution": [math.sqrt(row["variance"] / (row["weight"] or math.nan)) for row in rows],
        "bad_since": [
            row["good_until"] if row["good_until"] < row["shots"] else "" for row in rows
        ],
    }

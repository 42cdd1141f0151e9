"""fidfreq lines, track and echoes: each gives rows for every record of one file."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks, _core, _explain, plot
from .._checks import Array
from .._echoes import echoes as find_echoes
from .._extract import Extractor
from .._files import Source, open_source
from .._lines import lines as find_lines
from .._recording import Recording
from .._result import Result, flag_names
from .._track import track as follow
from . import inputs, pictures
from .arguments import given, reading_options
from .messages import Notes, UsageError, complain, usage
from .output.guard import protect
from .output.printing import show
from .output.text import format_of

_LINE = ("frequency", "error", "t2_star", "t2_star_error", "amplitude", "amplitude_error")


@dataclass
class _Found:
    table: dict[str, Any]
    draw: Callable[[Any], Any]
    notes: list[str]


def lines(args: argparse.Namespace) -> int:
    def measure(record: Recording, options: dict[str, Any]) -> _Found:
        found = find_lines(record, **options, **given(args, ["count"]))
        table = {name: getattr(found, name) for name in (*_LINE, "phase", "phase_error", "flags")}
        notes = _reasons(found) if found else ["it has no line"]
        return _Found(table, lambda ax: plot.lines(record, found, ax=ax), notes)

    return _run(args, measure, 1)


def track(args: argparse.Namespace) -> int:
    if args.interval is None or not args.interval > 0:  # a file of options may give it
        raise UsageError("--interval is missing; give the length of each, such as 2s")

    def measure(record: Recording, options: dict[str, Any]) -> _Found:
        found = follow(record, interval=args.interval, **options)
        return _Found(found.as_dict(), lambda axes: plot.track(found, axes=axes), [])

    return _run(args, measure, 3, streams=True)


def echoes(args: argparse.Namespace) -> int:
    def measure(record: Recording, options: dict[str, Any]) -> _Found:
        found = find_echoes(
            record, **options, **given(args, ("centres", "spacing", "order", "threshold"))
        )
        each = found.each
        table = {"centre": each.t0}
        table |= {
            name: getattr(each, name) for name in ("frequency", "error", "amplitude", "flags")
        }
        together = {"mean_frequency": found.frequency, "mean_error": found.error}
        together |= {"t2": found.t2, "t2_error": found.t2_error}
        if format_of(args) != "table":
            table |= {name: np.full(len(each.ok), value) for name, value in together.items()}
        notes = [repr(found), *_reasons(each)]
        return _Found(table, lambda axes: plot.echoes(record, found, axes=axes), notes)

    return _run(args, measure, 2)


def _reasons(result: Result) -> list[str]:
    return _explain.reasons_of_all(result.flags, result._notes)


def _run(
    args: argparse.Namespace,
    measure: Callable[[Recording, dict[str, Any]], _Found],
    panels: int,
    *,
    streams: bool = False,
) -> int:
    """Exits with 1 if a record gives nothing."""
    reading, options = reading_options(args), given(args, ["band"])
    protect(args, [args.file])
    form = format_of(args)
    with usage():
        Extractor(2**20, 1.0, **given(args, vars(args).keys() & {"order", "threshold"}))
        if vars(args).get("count") is not None:
            _checks.integer("count", args.count, 1, _core.most_lines)
        if args.noise is not None:
            options["noise"] = inputs.load_noise(args.noise, reading)
    if args.plot:
        pictures.check(args.plot)
    table: dict[str, list[Any]] = {}
    status = 0
    with open_source(args.file, **reading, streams=streams) as source, Notes() as notes:
        records = _records(source, args)
        for channel, number in records:
            series = _Series(source, channel, number)
            rate = source.require_time_base().sample_rate
            samples: Any = series if streams else series[:]
            found = measure(Recording(samples, rate, source.t0), options)
            count = len(found.table["flags"])
            status |= not np.isfinite(found.table["frequency"]).any()
            rows: dict[str, list[Any]] = {"channel": [channel] * count, "record": [number] * count}
            rows |= {name: values.tolist() for name, values in found.table.items()}
            rows["flags"] = [flag_names(bits) for bits in found.table["flags"].tolist()]
            rows |= {name: v.tolist() * count for name, v in source.labels(number, 1).items()}
            for name, values in rows.items():
                table.setdefault(name, []).extend(values)
            for note in (*source.contents.notes, *found.notes):
                notes.add(args.file, note)
        show(table, form, args.output)
    if args.plot:
        with pictures.figure(args.plot, panels, 1) as axes:
            found.draw(axes)
    if status and streams:
        complain(f"{args.file}: no interval holds a line; check `interval` and `band`")
    return status


def _records(source: Source, args: argparse.Namespace) -> list[tuple[str, int]]:
    numbers = source.numbers(args.record)
    records = [(channel, number) for channel in source.channels for number in numbers]
    if args.plot and len(records) > 1:
        raise UsageError("--plot shows one record; choose it with --record and --channel")
    return records


@dataclass
class _Series:
    """One record of an open file, which is read as it is sliced."""

    source: Source
    channel: str
    number: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape[-1:]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.source.channels[self.channel].dtype

    def __getitem__(self, part: slice) -> Array:
        return self.source.record(self.channel, self.number, part)

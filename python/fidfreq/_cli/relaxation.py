"""fidfreq relaxation."""

import argparse
import math
import os
import re
from typing import Any

import numpy as np

from .. import plot
from .._files import read
from .._recording import Recording
from .._relaxation import relaxation
from .._result import flag_names
from . import inputs, pictures
from .arguments import given, reading_options
from .messages import Notes, complain
from .output.guard import protect
from .output.printing import show
from .output.text import format_of


def run(args: argparse.Namespace) -> int:
    reading, files = reading_options(args), _by_their_numbers(inputs.expand(args.files))
    protect(args, [*args.files, *files])
    form = format_of(args)
    if args.plot:
        pictures.check(args.plot)
    with Notes() as notes:
        recordings = [read(file, **reading) for file in files]
        for file, recording in zip(files, recordings, strict=True):
            for note in recording.notes:
                notes.add(file, note)
    series, t0, sources = _as_one(files, recordings)
    found = relaxation(series, t0=t0, **given(args, ("delays", "band")))
    table: dict[str, list[Any]] = {
        "delay": found.delays.tolist(),
        "size": found.sizes.tolist(),
        "size_error": found.size_errors.tolist(),
    }
    if form != "table":
        whole = {"time": found.time, "error": found.error, "flags": flag_names(int(found.flags))}
        table |= {name: [value] * len(found.delays) for name, value in whole.items()}
    table |= {name: values for name, values in sources.items() if len(set(values)) > 1}
    show(table, form, args.output)
    (print if form == "table" else complain)(f"relaxation time: {found}")
    if args.plot:
        with pictures.figure(args.plot, 1, 1) as ax:
            plot.relaxation(found, ax=ax)
    return 0 if math.isfinite(found.time) else 1


def _by_their_numbers(files: list[str]) -> list[str]:
    """A folder and a shell put shot10 before shot2. Any other order is the user's own, and so
    is that of names such as 0.25s, whose digits are no count."""

    def numbered(name: str) -> list[Any]:
        return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", name))]

    def as_collated(name: str) -> str:
        return re.sub(r"[\W_]", "", name).lower()

    is_listed = files in (sorted(files), sorted(files, key=as_collated))
    return sorted(files, key=numbered) if is_listed and not _have_fractions(files) else files


def _have_fractions(files: list[str]) -> bool:
    return any(re.search(r"\d[.,]\d", os.path.basename(name)) for name in files)


def _as_one(
    files: list[str], recordings: list[Recording]
) -> tuple[Recording, Any, dict[str, list[str]]]:
    """The records of all files in their order, their pulses' times, and where each came from. The
    channels of a file count as records if each has one."""
    first, pulses = recordings[0], []
    length = first.samples.shape[-1]
    sources: dict[str, list[str]] = {"file": [], "channel": []}
    for file, each in zip(files, recordings, strict=True):
        count = each.samples.size // each.samples.shape[-1]
        if len(each.channels) > 1 and (len(files) > 1 or count > len(each.channels)):
            raise ValueError(f"{file}: it has several channels; choose one with `channel`")
        if each.samples.shape[-1] != length or abs(each.sample_rate / first.sample_rate - 1) > 1e-4:
            raise ValueError(
                f"{file}: its length or rate is not that of {files[0]}; give one series"
            )
        sources["file"] += [file] * count
        sources["channel"] += each.channels if len(each.channels) > 1 else [""] * count
        pulses += [each.t0] * count
    stated = [each.delays for each in recordings if each.delays is not None]
    series = Recording(
        np.concatenate([each.samples.reshape(-1, length) for each in recordings]),
        first.sample_rate,
        delays=np.concatenate(stated) if len(stated) == len(recordings) else None,
    )
    return series, first.t0 if None in pulses else pulses, sources

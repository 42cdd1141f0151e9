"""fidfreq relaxation."""

import argparse
import dataclasses
import math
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
    reading, files = reading_options(args), inputs.expand(args.files)
    protect(args, [*args.files, *files])
    form = format_of(args)
    if args.plot:
        pictures.check(args.plot)
    with Notes() as notes:
        recordings = [read(file, **reading) for file in files]
        for file, recording in zip(files, recordings, strict=True):
            for note in recording.notes:
                notes.add(file, note)
    found = relaxation(_as_one(files, recordings), **given(args, ("delays", "band")))
    table: dict[str, list[Any]] = {
        "delay": found.delays.tolist(),
        "size": found.sizes.tolist(),
        "size_error": found.size_errors.tolist(),
    }
    if form != "table":
        whole = {"time": found.time, "error": found.error, "flags": flag_names(int(found.flags))}
        table |= {name: [value] * len(found.delays) for name, value in whole.items()}
    show(table, form, args.output)
    (print if form == "table" else complain)(f"relaxation time: {found}")
    if args.plot:
        with pictures.figure(args.plot, 1, 1) as ax:
            plot.relaxation(found, ax=ax)
    return 0 if math.isfinite(found.time) else 1


def _as_one(files: list[str], recordings: list[Recording]) -> Recording:
    """The records of all files, in their order."""
    first = recordings[0]
    length = first.samples.shape[-1]
    for file, each in zip(files, recordings, strict=True):
        if len(each.channels) > 1:
            raise ValueError(f"{file}: it has several channels; choose one with `channel`")
        if each.samples.shape[-1] != length or abs(each.sample_rate / first.sample_rate - 1) > 1e-4:
            raise ValueError(
                f"{file}: its length or rate is not that of {files[0]}; give one series"
            )
    stated = [each.delays for each in recordings if each.delays is not None]
    return dataclasses.replace(
        first,
        samples=np.concatenate([each.samples.reshape(-1, length) for each in recordings]),
        delays=np.concatenate(stated) if len(stated) == len(recordings) else None,
    )

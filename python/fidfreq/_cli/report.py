"""fidfreq report."""

import argparse
import dataclasses
import math

import numpy as np

from .._atomic import is_stream
from .._extract import time_base_warning
from .._files import open_source
from .._files.timebase import TRIGGER_JITTER
from .._recording import Recording
from .._report import Origin, Report, report_on, save_page
from . import inputs
from .arguments import given, reading_options
from .messages import UsageError, complain, describe, printable
from .output.guard import protect
from .pipeline import field_of

# `extract` and `run` take any length.
_MOST_SAMPLES, _MOST_BYTES = 2**26, 2**30  # of one probe in a file, and of all
_START = 2**22  # samples of a record that has more than the most


def run(args: argparse.Namespace) -> int:
    """Exits with 1 if a file cannot be read, or holds nothing."""
    reading, files = reading_options(args), list(dict.fromkeys(inputs.expand(args.files)))
    protect(args, [*args.files, *files])
    if (
        args.output
        and args.output.suffix.lower() not in (".html", ".htm")
        and not is_stream(args.output)
    ):
        raise UsageError(f"-o is {args.output}; end it in .html")
    options = reading | given(args, ["band"])
    options |= given(args, ("field", "reference", "sideband")) if field_of(args) else {}
    flags = [
        _flag(name, each)
        for name, value in options.items()
        for each in (value if isinstance(value, list) else [value])
    ]
    recordings: dict[str, Recording] = {}
    for file in files:
        try:
            recordings[file] = _loaded(file, reading, args.record)
        except (OSError, ValueError, ImportError, MemoryError) as error:
            complain(error)
    status, reports = int(len(recordings) < len(files)), []
    runs = _runs(recordings)
    for names, recording in runs:
        try:
            found = _reported(names, recording, args, flags)
            if len(names) > 1 and not found._has_one_answer:
                runs += [([file], recordings[file]) for file in names]
                continue
            reports.append(found)
        except ValueError as error:
            complain(f"{names[0]}: {error}")
            status = 1
            continue
        status |= reports[-1].kind == "none"
        if not (args.output and is_stream(args.output)):
            print("\n" * (len(reports) > 1) + printable(str(reports[-1])), flush=True)
    if args.output and reports:
        save_page(reports, args.output)
    return status


def _flag(name: str, value: object) -> str:
    word = name.replace("_", "-")
    if isinstance(value, bool):
        return f"--{'no-' * (not value)}{word}"
    return f"--{word}={','.join(map(str, value)) if isinstance(value, tuple) else value}"


def _loaded(file: str, reading: dict[str, object], record: int | None) -> Recording:
    with open_source(file, **reading) as source:
        base, length = source.require_time_base(), source.shape[-1]
        notes = []
        if record is not None or length > _MOST_SAMPLES:
            number, kept = (
                source.numbers(record)[0],
                slice(length if length <= _MOST_SAMPLES else _START),
            )
            samples = np.array([[source.record(name, number, kept)] for name in source.channels])
            notes += [f"only its first {_START} samples are reported on"] * (length > kept.stop)
        else:
            arrays, rows = (
                list(source.channels.values()),
                source.shape[0] if len(source.shape) > 1 else 1,
            )
            row_bytes = sum(a.dtype.itemsize for a in arrays) * math.prod(source.shape) // rows
            most = max(min(_MOST_SAMPLES // length, _MOST_BYTES // row_bytes), 1)
            if rows > most:
                arrays = list(source.first_rows(most).channels.values())
                notes = [f"only its first {most} events are reported on; fidfreq run takes all"]
            each = [np.atleast_2d(array.whole()) for array in arrays]
            samples = (
                np.stack([x.reshape(-1, length) for x in each]) if len(each) > 1 else each[0][None]
            )
        return Recording(
            samples if len(samples) > 1 else samples[0],
            base.sample_rate,
            source.t0,
            channels=tuple(source.channels),
            notes=(*source.contents.notes, *notes),
            rate_error=base.error,
        )


def _runs(recordings: dict[str, Recording]) -> list[tuple[list[str], Recording]]:
    """Files with one like shot each are one run. Otherwise each file stands alone."""
    each = list(recordings.values())
    kinds = {
        (r.samples.shape, r.samples.dtype.kind == "c", r.sample_rate, r.channels) for r in each
    }
    pulses = np.array([r.t0 for r in each], float)
    if (
        len(each) < 2
        or len(kinds) > 1
        or each[0].samples.size > len(each[0].channels) * each[0].samples.shape[-1]
    ):
        return [([file], recording) for file, recording in recordings.items()]
    is_timed = np.ptp(pulses) * each[0].sample_rate < TRIGGER_JITTER
    run = dataclasses.replace(
        each[0],
        samples=np.concatenate([r.samples for r in each], axis=-2),
        t0=float(np.median(pulses)) if is_timed else None,
    )
    return [(list(recordings), run)]


def _reported(
    files: list[str], recording: Recording, args: argparse.Namespace, flags: list[str]
) -> Report:
    origin = Origin(
        files,
        flags,
        [f"Note: {note}." for note in recording.notes],
        describe,
        args.record,
        field_of(args),
    )
    found = report_on(recording, None, None, args.band, origin)
    if found.kind == "line" and (warning := time_base_warning(recording.rate_error, found.result)):
        origin.notes.append(f"Note: {warning}.")
    return found

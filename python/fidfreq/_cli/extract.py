"""fidfreq extract."""

import argparse
import contextlib
import hashlib
import os
import signal
import sys
import textwrap
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _core, _units
from .._atomic import is_stream, open_stream, replacing
from .._extract import Extractor, option_defaults
from .._noise import Noise
from .._result import FIELDS, Result
from .._template import Template
from . import inputs, live, measuring, pictures
from .arguments import fit_options, reading_options
from .columns import format_of
from .measuring import Job, Part
from .messages import BAR_WIDTH, Notes, UsageError, complain, usage
from .outputs import protect
from .parquet import ParquetRows
from .printing import Printed
from .result_file import ResultFile, companions
from .rows import FORMAT_VERSION, Rows


def run(args: argparse.Namespace) -> int:
    job, field, form = checked_job(args), _field(args), format_of(args, parquet=True)
    is_live = _check_sources(args, job)
    files = list(dict.fromkeys(inputs.expand(args.files)))
    to_a_file = args.output is not None and not is_stream(args.output)
    protect(args, [*args.files, *files], companions(args.output) if to_a_file else ())
    if args.resume and (args.plot or not to_a_file):
        raise UsageError("--resume continues a run to -o; give -o, and no --plot")
    job.advises = form == "table" and job.fitting.keys() <= {"band", "noise", "workers"}
    job.advises &= not is_live
    job.explains = args.explain
    if args.plot:
        pictures.check(args.plot, folder_too=True)
    about = _about(args, job, field) if args.output else {}
    rows = Rows(form, field, about, max(map(len, files), default=0) + 16 * args.follow)

    with contextlib.ExitStack() as stack:
        notes = stack.enter_context(Notes(at_once=is_live))
        output: ResultFile | Printed
        if to_a_file or form == "parquet":
            output = ResultFile(
                args.output if to_a_file else stack.enter_context(replacing(args.output)),
                ParquetRows(field, about) if form == "parquet" else rows,
                {**about, "format": form},
                None if args.follow else files,
                resume=args.resume,
                live=is_live,
            )
            stack.callback(output.close)
        else:
            output = Printed(rows, args.output and stack.enter_context(open_stream(args.output)))
        if "template" in job.fitting:
            zero = job.fitting["template"].zero_error
            notes.add(args.template, f"the template's zero adds {zero:.2g} Hz, common to all shots")
        if is_live:
            stack.enter_context(_ended_by_signals(output))
        all_ok, kept = output.all_ok, []
        for part in _parts(args, job, files, output.skips):
            _comment(part, notes, explains=form != "table")
            all_ok &= part.ok
            if part.result is not None:
                output.add(part)
                kept += [part] if args.plot else []
        output.finish()
    if args.plot:
        pictures.draw(args.plot, job, kept)
    return 0 if all_ok else 1


def _check_sources(args: argparse.Namespace, job: Job) -> bool:
    """True if the input is live: a pipe, or folders to follow."""
    is_piped = live.PIPE in args.files
    if is_piped and (len(args.files) > 1 or args.follow or args.resume):
        raise UsageError("- reads one pipe, once; leave out other files, --follow and --resume")
    if is_piped and "dtype" in job.reading and "sample_rate" not in job.reading:
        raise UsageError("raw records have no time axis; give --sample-rate")
    if (is_piped or args.follow) and (args.plot or args.scheduler):
        raise UsageError("live input cannot be plotted or sent to a cluster; save it first")
    for name in args.files if args.follow else ():
        if not os.path.isdir(name):
            raise UsageError(f"{name} is no folder; --follow needs one, which may be empty")
    return bool(is_piped or args.follow)


def _parts(
    args: argparse.Namespace, job: Job, files: list[str], skips: dict[str, int | None]
) -> Iterator[Part]:
    if args.follow:
        return live.from_folders(job, args.files, skips)
    if files == [live.PIPE]:
        return live.from_pipe(job)
    work = [(name, skip) for name in files if (skip := skips.get(name, 0)) is not None]
    parts = (
        measuring.on_cluster(job, work, args.scheduler)
        if args.scheduler
        else measuring.locally(job, work)
    )
    return _with_progress(parts, len(work), shown=bool(args.output) or not sys.stdout.isatty())


def _comment(part: Part, notes: Notes, *, explains: bool) -> None:
    """A table holds its own explanations. Other formats have no place for them."""
    for message in part.messages:
        complain(message)
    for note in part.notes:
        notes.add(part.file, note)
    for number, text in enumerate(part.explanations if explains else (), part.first):
        where = ", ".join(filter(None, [part.file, part.channel, f"record {number}"]))
        complain(f"{where}:\n{textwrap.indent(text, '    ')}")


@contextlib.contextmanager
def _ended_by_signals(output: ResultFile | Printed) -> Iterator[None]:
    """Ctrl-C is how a live run ends, so its results are kept. A request to stop counts the same."""
    is_main = threading.current_thread() is threading.main_thread()
    names = ("SIGINT", "SIGTERM", "SIGBREAK") if is_main else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before = [signal.signal(number, signal.default_int_handler) for number in numbers]
    try:
        yield
    except KeyboardInterrupt:
        output.finish()
        raise
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


def checked_job(args: argparse.Namespace) -> Job:
    """Refuses the options that would be wrong for any file."""
    reading, fitting = reading_options(args), fit_options(args)
    with usage():
        if "noise" in fitting:
            fitting["noise"] = inputs.load_noise(fitting["noise"], reading)
        if "template" in fitting:
            template = fitting["template"] = Template.load(fitting["template"])
            Extractor(template.length, template.sample_rate, **fitting)
            return Job(reading, fitting)
        general = {k: v for k, v in fitting.items() if k not in ("window", "band", "smooth_width")}
        stand_ins: dict[str, Any] = {"window": (0, 100.0), "smooth_width": 4.0}
        Extractor(
            _core.max_length, 1.0, **general, **{k: v for k, v in stand_ins.items() if k in fitting}
        )
        _core.instruction_set()
    return Job(reading, fitting)


def _field(args: argparse.Namespace) -> dict[str, Any] | None:
    if args.field is None:
        if args.reference is not None or args.sideband is not None:
            raise UsageError("--reference and --sideband are for --field; give that too")
        return None
    if args.reference is None:
        raise UsageError(
            "--field needs --reference, the mixer's frequency; give 0 if there is none"
        )
    gamma = args.field
    with contextlib.suppress(ValueError):
        gamma = _units.quantity(gamma.removesuffix("/T"), "frequency")
    field = {"gamma": gamma, "reference": args.reference, "sideband": args.sideband or "upper"}
    with usage():
        Result(*[0.0] * len(FIELDS)).field(**field)
    return field


def _about(args: argparse.Namespace, job: Job, field: dict[str, Any] | None) -> dict[str, Any]:
    """Everything that decides the numbers."""
    options = {**option_defaults(), "axis": None, **job.reading, **job.fitting, "field": field}
    del options["workers"]
    if isinstance(noise := options["noise"], Noise):
        digest = hashlib.sha256(
            np.array(noise.sigma or [noise.frequencies, noise.density]).tobytes()
        )
        options["noise"] = {"file": args.noise, "sha256": digest.hexdigest()}
    if isinstance(template := options["template"], Template):
        digest = hashlib.sha256(template._bytes)
        options["template"] = {
            "file": args.template,
            "sha256": digest.hexdigest(),
            "zero_error": template.zero_error,
        }
    return {"format_version": FORMAT_VERSION, "fidfreq_version": _core.version, "options": options}


def _with_progress(parts: Iterator[Part], files: int, *, shown: bool) -> Iterator[Part]:
    """A bar on a terminal, unless the rows themselves appear there."""
    if not (shown and sys.stderr.isatty()):
        yield from parts
        return
    from tqdm import tqdm

    style = "{percentage:3.0f}%|{bar}| {n:.1f}/{total} files, {remaining} left"
    with tqdm(total=files, bar_format=style, leave=False, ncols=BAR_WIDTH, nrows=24) as bar:
        finished = 0
        for part in parts:
            bar.update(min(finished + part.done, files) - bar.n)
            finished += part.done >= 1
            yield part

"""fidfreq extract."""

import argparse
import contextlib
import hashlib
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _core, _units
from .._atomic import is_stream, replacing
from .._extract import Extractor, option_defaults
from .._noise import Noise
from .._result import FIELDS, Result
from .._template import Template
from . import inputs, measuring, pictures
from .arguments import fit_options, reading_options
from .columns import format_of
from .measuring import Job, Part
from .messages import Notes, UsageError, complain, printable, usage
from .outputs import protect
from .parquet import ParquetRows
from .result_file import ResultFile, companions
from .rows import FORMAT_VERSION, Rows


def run(args: argparse.Namespace) -> int:
    job, field, form = checked_job(args), _field(args), format_of(args, parquet=True)
    files = list(dict.fromkeys(inputs.expand(args.files)))
    protect(
        args,
        [*args.files, *files],
        companions(args.output) if args.output and not is_stream(args.output) else (),
    )
    if args.resume and (args.plot or not args.output):
        raise UsageError("--resume continues a run to -o; give -o, and no --plot")
    job.advises = form == "table" and job.fitting.keys() <= {"band", "noise", "workers"}
    if args.plot:
        pictures.check(args.plot, folder_too=True)
    about = _about(args, job, field) if args.output else {}
    rows = Rows(form, field, about, max(map(len, files), default=0))

    with contextlib.ExitStack() as stack:
        notes, file = stack.enter_context(Notes()), None
        if args.output:
            file = ResultFile(
                stack.enter_context(replacing(args.output))
                if is_stream(args.output)
                else args.output,
                ParquetRows(field, about) if form == "parquet" else rows,
                {**about, "format": form},
                files,
                resume=args.resume,
            )
            stack.callback(file.close)
        if "template" in job.fitting:
            zero = job.fitting["template"].zero_error
            notes.add(args.template, f"the template's zero adds {zero:.2g} Hz, common to all shots")
        skips = file.skips if file else {}
        work = [(name, skip) for name in files if (skip := skips.get(name, 0)) is not None]
        parts = (
            measuring.on_cluster(job, work, args.scheduler)
            if args.scheduler
            else measuring.locally(job, work)
        )
        all_ok, is_first = (file.all_ok, file.is_empty) if file else (True, True)
        kept = []
        for part in _with_progress(parts, len(work), shown=bool(file) or not sys.stdout.isatty()):
            for message in part.messages:
                complain(message)
            for note in part.notes:
                notes.add(part.file, note)
            ok = part.result is not None and bool(np.all(part.result.ok))
            all_ok &= ok
            if part.result is None:
                continue
            if file:
                file.add(part, ok=ok)
            else:
                header = rows.header(part.labels) if is_first else ""
                sys.stdout.write(printable(header + rows.text(part, is_first=is_first)))
                sys.stdout.flush()
            is_first = False
            kept += [part] if args.plot else []
        if file and is_first:
            file.discard()  # nothing was measured, so an earlier result stays
        elif file:
            file.finish()
    if args.plot:
        pictures.draw(args.plot, job, kept)
    return 0 if all_ok else 1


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
    with tqdm(total=files, bar_format=style, leave=False, ncols=72, nrows=24) as bar:
        finished = 0
        for part in parts:
            bar.update(min(finished + part.done, files) - bar.n)
            finished += part.done >= 1
            yield part

"""fidfreq extract."""

import argparse
from collections.abc import Iterable, Iterator
from typing import Any

from .. import _core
from .._extract import Extractor
from . import cluster, inputs, pictures, templates
from .arguments import fit_options, reading_options
from .measuring import Job
from .messages import usage
from .parts import Part
from .pipeline import Pipeline


def run(args: argparse.Namespace) -> int:
    job = checked_job(args)
    job.cycles = args.cycles
    pipeline = Pipeline(args, job)
    job.advises = pipeline.form == "table" and job.fitting.keys() <= {"band", "noise", "workers"}
    job.advises &= not pipeline.is_live and args.cycles is None
    job.explains = args.explain
    if args.plot:
        pictures.check(args.plot, folder_too=True)
    kept: list[Part] = []
    with pipeline:
        if "template" in job.fitting:
            zero = max(each.zero_error for each in templates.each_of(job.fitting["template"]))
            pipeline.notes.add(
                args.template, f"the template's zero adds {zero:.2g} Hz, common to all shots"
            )
        parts: Iterable[Part | None] = pipeline.parts()
        if args.scheduler:
            parts = cluster.measured(job, list(pipeline.unread()), args.scheduler)
        status = pipeline.write(keeping(parts, kept) if args.plot else parts)
    if args.plot:
        pictures.draw(args.plot, job, kept)
    return status


def keeping(parts: Iterable[Part | None], kept: list[Part]) -> Iterator[Part | None]:
    for part in parts:
        if part and part.result is not None:
            kept.append(part)
        yield part


def checked_job(args: argparse.Namespace) -> Job:
    """Refuses the options that would be wrong for any file."""
    reading, fitting = reading_options(args), fit_options(args)
    with usage():
        if "noise" in fitting:
            fitting["noise"] = inputs.load_noise(fitting["noise"], reading)
        if "template" in fitting:
            fitting["template"] = templates.load(fitting["template"])
            first = templates.each_of(fitting["template"])[0]
            options: dict[str, Any] = fitting | {"template": first}
            Extractor(first.length, first.sample_rate, **options)
            return Job(reading, fitting)
        general = {k: v for k, v in fitting.items() if k not in ("window", "band", "smooth_width")}
        stand_ins: dict[str, Any] = {"window": (0, 100.0), "smooth_width": 4.0}
        Extractor(
            _core.max_length, 1.0, **general, **{k: v for k, v in stand_ins.items() if k in fitting}
        )
        _core.instruction_set()
    return Job(reading, fitting)

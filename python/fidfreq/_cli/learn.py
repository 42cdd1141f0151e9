"""fidfreq learn."""

import argparse
from typing import Any

from .. import _checks
from .._files import open_source
from .._recording import Recording
from .._template import Learning, Template
from . import inputs, templates
from .arguments import given, reading_options
from .messages import Notes, complain, usage
from .output.guard import protect
from .parts import parts_of


def run(args: argparse.Namespace) -> int:
    """Exits with 1 if a file cannot be read. A probe that is dead only gets no template."""
    reading, options = reading_options(args), given(args, ("band", "noise", "workers"))
    files = list(dict.fromkeys(inputs.expand(args.files)))
    protect(args, [*args.files, *files])
    with usage():
        _checks.threads(args.workers)
        if args.noise is not None:
            options["noise"] = inputs.load_noise(args.noise, reading)
    probes: dict[str, Learning] = {}
    lost: dict[str, ValueError] = {}
    status, has_several = 0, False
    with Notes() as notes:
        for file in files:
            try:
                has_several |= _add(file, reading, options, probes, lost, notes)
            except (OSError, ValueError) as error:
                complain(error)
                status = 1
    learnt: dict[str, Template] = {}
    for name in [name for name in probes if name not in lost]:
        try:
            learnt[name] = probes.pop(name).finish()
        except ValueError as error:
            lost[name] = error
    for name, cause in lost.items():
        complain(f"probe {name} gets no template: {cause}" if has_several else cause)
    if not learnt:
        return 1
    each = list(learnt.values())
    if has_several:
        templates.save(learnt, args.output)
    else:
        each[0].save(args.output)
    count = f"{len(each)} templates, each from at least " if has_several else "learnt from "
    complain(
        f"{args.output}: {count}{min(t.shots for t in each)} shots; "
        f"{'their zeros are' if has_several else 'its zero is'} good to "
        f"{max(t.zero_error for t in each):.2g} Hz"
    )
    return status


def _add(
    file: str,
    reading: dict[str, Any],
    options: dict[str, Any],
    probes: dict[str, Learning],
    lost: dict[str, ValueError],
    notes: Notes,
) -> bool:
    """True if the file has several probes. Files with one are of one probe, whatever its name."""
    with open_source(file, **reading) as source:
        if source.t0 is None:
            raise ValueError("it does not say when the pulse was; give `t0`")
        for part in parts_of(file, source, together=True):
            assert part.samples is not None
            for note in part.notes:
                notes.add(file, note)
            for place, name in enumerate(part.probes if len(part.probes) > 1 else [""]):
                if name not in probes:
                    probes[name] = Learning(**options)
                try:
                    if name not in lost:
                        probes[name].add(Recording(part.samples[:, place], part.rate, part.t0))
                except ValueError as error:
                    lost[name] = error
    return len(part.probes) > 1

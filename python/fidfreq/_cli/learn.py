"""fidfreq learn."""

import argparse
from collections.abc import Iterator
from typing import Any

from .. import _checks
from .._files import open_source
from .._recording import Recording
from .._template import Template
from . import inputs
from .arguments import given, reading_options
from .messages import Notes, complain, usage
from .output.guard import protect


def run(args: argparse.Namespace) -> int:
    reading, options = reading_options(args), given(args, ("band", "noise", "workers"))
    files = list(dict.fromkeys(inputs.expand(args.files)))
    protect(args, [*args.files, *files])
    with usage():
        _checks.threads(args.workers)
        if args.noise is not None:
            options["noise"] = inputs.load_noise(args.noise, reading)
    unread: list[str] = []
    with Notes() as notes:
        template = Template.learn(_shots(files, reading, notes, unread), **options)
    template.save(args.output)
    complain(
        f"{args.output}: learnt from {template.shots} shots; its zero is good to "
        f"{template.zero_error:.2g} Hz"
    )
    return 1 if unread else 0


def _shots(
    files: list[str], reading: dict[str, Any], notes: Notes, unread: list[str]
) -> Iterator[Recording]:
    """A part at a time. A file that cannot be opened is reported, and the rest go on."""
    for file in files:
        try:
            with open_source(file, **reading) as source:
                rate, (array, *others) = (
                    source.require_time_base().sample_rate,
                    source.channels.values(),
                )
                if others:
                    raise ValueError(f"{file}: it has several channels; choose one with `channel`")
                if source.t0 is None:
                    raise ValueError(f"{file}: it does not say when the pulse was; give `t0`")
                for note in source.contents.notes:
                    notes.add(file, note)
                for _, _, index in source.chunks():
                    yield Recording(array.fetch(index), rate, source.t0)
        except (OSError, ValueError) as error:
            complain(error)
            unread.append(file)

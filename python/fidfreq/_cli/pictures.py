"""--plot."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks, plot
from .._atomic import is_stream, replacing
from .._files import open_source
from .._recording import Recording
from .._result import joined
from .measuring import Job
from .messages import UsageError, complain, one_line
from .parts import Part

_MOST_CHANNELS = 8


def check(path: Path, *, folder_too: bool = False) -> None:
    """Before the work, so that it is not done in vain."""
    kinds = _checks.optional(
        "matplotlib.backend_bases", "plot"
    ).FigureCanvasBase.get_supported_filetypes()
    is_known = path.suffix[1:].lower() in kinds or (is_stream(path) and not path.suffix)
    if not is_known and not (folder_too and is_folder(path)):
        raise UsageError(f"--plot is {path}; end it in .png, .pdf or .svg")


@contextlib.contextmanager
def figure(path: Path, rows: int, columns: int) -> Iterator[Any]:
    """Axes whose figure is saved at the end. It needs no display."""
    drawing = _checks.optional("matplotlib.figure", "plot").Figure(
        figsize=(10, 1 + 2.7 * rows), layout="constrained"
    )
    yield drawing.subplots(rows, columns)
    with replacing(path) as temporary:
        drawing.savefig(temporary, dpi=110, format=path.suffix[1:].lower() or "png")


def draw(path: Path, job: Job, parts: list[Part]) -> None:
    """A file shows each probe's one record, or its run. A folder also gets every record."""
    probes: dict[str, list[tuple[Part, int]]] = {}
    is_one = len({(p.file, name) for p in parts for name in p.probes}) == len(
        {p.file for p in parts}
    )
    for part in parts:  # files with one channel each make one run, whatever they call it
        for place, name in enumerate(part.probes):
            probes.setdefault("" if is_one else name, []).append((part, place))
    runs = {
        name: joined([part.result[:, place] for part, place in own if part.result], np.concatenate)
        for name, own in probes.items()
    }
    are_single = job.cycles is None and all(len(run.ok) == 1 for run in runs.values())
    if is_folder(path):
        path.mkdir(exist_ok=True)
        for shot, (name, record, probe) in enumerate(_records(job, parts)):
            label = re.sub(r"[^\w.-]+", "_", name)
            with figure(path / f"{shot:05}-{label[:100]}.png", 2, 2) as axes:
                plot.diagnostic(record, axes=axes, **job.fitting_for(probe))
        path, runs = path / "run.png", {} if are_single else runs
    if len(runs) > _MOST_CHANNELS:
        complain(f"{path} shows the first {_MOST_CHANNELS} channels; `channel` chooses another")
    if not (names := list(runs)[:_MOST_CHANNELS]):
        return
    with figure(path, len(names) * (1 + are_single), 2) as axes:
        for name, panels in zip(names, np.reshape(axes, (len(names), -1)), strict=True):
            if are_single:
                ((part, place),) = probes[name]
                record = list(_records(job, [part]))[place][1]
                plot.diagnostic(record, axes=panels, **job.fitting_for(part.probes[place]))
            else:
                plot.run(runs[name], ax=panels[0])
                if runs[name].ok.sum() >= 3:
                    plot.allan_deviation(runs[name], ax=panels[1])
                else:
                    panels[1].set_axis_off()
            title = ": ".join(filter(None, [one_line(name), panels[0].get_title()]))
            panels[0].set_title(title, fontsize="medium", parse_math=False)


def is_folder(path: Path) -> bool:
    return path.is_dir() or not (path.suffix or is_stream(path))


def _records(job: Job, parts: list[Part]) -> Iterator[tuple[str, Recording, str]]:
    """Each measured record with a name. A file is opened once for all of its parts."""
    for file, own in itertools.groupby(parts, lambda part: part.file):
        with open_source(file, **job.reading) as source:
            rate = source.require_time_base().sample_rate
            for part in own:
                numbers = part.labels["record"]
                channels = np.broadcast_to(part.labels["channel"], len(numbers)).tolist()
                for channel, number, probe in zip(channels, numbers, itertools.cycle(part.probes)):
                    record = Recording(source.record(channel, number), rate, source.t0)
                    yield f"{Path(file).stem} {channel} {number}", record, probe

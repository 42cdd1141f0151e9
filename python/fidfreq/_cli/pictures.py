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
from .measuring import Job, Part
from .messages import UsageError


def check(path: Path, *, folder_too: bool = False) -> None:
    """Before the work, so that it is not done in vain."""
    kinds = _checks.optional(
        "matplotlib.backend_bases", "plot"
    ).FigureCanvasBase.get_supported_filetypes()
    is_known = path.suffix[1:].lower() in kinds or (is_stream(path) and not path.suffix)
    if not is_known and not (folder_too and _is_folder(path)):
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
    """A file shows the one record, or the run. A folder gets every record, and the run."""
    results = [part.result for part in parts if part.result]
    count = sum(np.size(result.ok) for result in results)
    if _is_folder(path):
        path.mkdir(exist_ok=True)
        for shot, (name, record) in enumerate(_records(job, parts)):
            label = re.sub(r"[^\w.-]+", "_", name)
            _draw_record(path / f"{shot:05}-{label[:100]}.png", job, record)
        path = path / "run.png"
    elif count == 1:
        ((_, record),) = _records(job, parts)
        _draw_record(path, job, record)
    if count < 2:
        return
    run = joined([result[np.ones(result.ok.shape, bool)] for result in results], np.concatenate)
    enough = run.ok.sum() >= 3
    with figure(path, 1 + enough, 1) as axes:
        plot.run(run, ax=np.ravel(axes)[0])
        if enough:
            plot.allan_deviation(run, ax=axes[1])


def _is_folder(path: Path) -> bool:
    return path.is_dir() or not (path.suffix or is_stream(path))


def _records(job: Job, parts: list[Part]) -> Iterator[tuple[str, Recording]]:
    """Each measured record with a name. A file is opened once for all of its parts."""
    for file, own in itertools.groupby(parts, lambda part: part.file):
        with open_source(file, **job.reading) as source:
            rate = source.require_time_base().sample_rate
            for part in own:
                for number in range(
                    part.first, part.first + (np.size(part.result.ok) if part.result else 0)
                ):
                    samples = source.record(part.channel, number)
                    yield (
                        f"{Path(file).stem} {part.channel} {number}",
                        Recording(samples, rate, source.t0),
                    )


def _draw_record(path: Path, job: Job, record: Recording) -> None:
    with figure(path, 2, 2) as axes:
        plot.diagnostic(record, axes=axes, **job.fitting)

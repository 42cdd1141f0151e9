"""--plot."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks, plot
from .._atomic import replacing
from .._files import open_source
from .._result import FIELDS, Result
from .measuring import Job, Part
from .messages import UsageError


def check(path: Path, *, folder_too: bool = False) -> None:
    """Before the work, so that it is not done in vain."""
    kinds = _checks.optional(
        "matplotlib.backend_bases", "plot"
    ).FigureCanvasBase.get_supported_filetypes()
    if path.suffix[1:].lower() not in kinds and not (folder_too and _is_folder(path)):
        raise UsageError(f"--plot is {path}; end it in .png, .pdf or .svg")


@contextlib.contextmanager
def figure(path: Path, rows: int, columns: int) -> Iterator[Any]:
    """Axes whose figure is saved at the end. It needs no display."""
    drawing = _checks.optional("matplotlib.figure", "plot").Figure(
        figsize=(10, 1 + 2.7 * rows), layout="constrained"
    )
    yield drawing.subplots(rows, columns)
    with replacing(path) as temporary:
        drawing.savefig(temporary, dpi=110)


def draw(path: Path, job: Job, parts: list[Part]) -> None:
    """A file shows the one record, or the run. A folder gets every record, and the run."""
    records = [(part, i) for part in parts if part.result for i in range(np.size(part.result.ok))]
    if _is_folder(path):
        path.mkdir(exist_ok=True)
        for shot, (part, i) in enumerate(records):
            label = re.sub(
                r"[^\w.-]+", "_", f"{Path(part.file).stem} {part.channel} {part.first + i}"
            )
            _draw_record(path / f"{shot:05}-{label[:100]}.png", job, part, i)
        path = path / "run.png"
    elif len(records) == 1:
        _draw_record(path, job, *records[0])
    if len(records) < 2:
        return
    results = [part.result for part in parts if part.result]
    run = Result(
        *(
            np.concatenate(
                [np.reshape(getattr(r, name), (-1, 2) if name == "window" else -1) for r in results]
            )
            for name in FIELDS
        )
    )
    enough = run.ok.sum() >= 3
    with figure(path, 1 + enough, 1) as axes:
        plot.run(run, ax=np.ravel(axes)[0])
        if enough:
            plot.allan_deviation(run, ax=axes[1])


def _is_folder(path: Path) -> bool:
    return path.is_dir() or not path.suffix


def _draw_record(path: Path, job: Job, part: Part, i: int) -> None:
    with open_source(part.file, **job.reading) as source, figure(path, 2, 2) as axes:
        samples = source.record(part.channel, part.first + i)
        plot.diagnostic(
            samples, source.require_time_base().sample_rate, axes=axes, t0=source.t0, **job.fitting
        )

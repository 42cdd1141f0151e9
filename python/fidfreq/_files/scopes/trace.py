"""One channel of an oscilloscope's file, and what all the makers' readers share."""

import contextlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import _checks
from .. import claims
from ..claims import Claim
from ..stored import Stored

PEAKS = "it was taken in peak-detect mode; each pair's mean stands for a sample"


class Trace(NamedTuple):
    samples: Stored
    claims: list[Claim]
    unit: str = "s"  # of its axis
    note: str = ""


Traces = dict[str, Trace]


def library() -> Any:
    return _checks.optional("RigolWFM", "formats")


def parser_of(module: str, name: str) -> Any:
    return getattr(_checks.optional(f"RigolWFM.{module}", "formats"), name)


def stream_of(path: Path, resources: contextlib.ExitStack) -> Any:
    file = resources.enter_context(path.open("rb"))
    return _checks.optional("kaitaistruct", "formats").KaitaiStream(file)


def timed(samples: Stored, step: Any, start: float, unit: str = "s", note: str = "") -> Trace:
    unit = unit or "s"
    stated = [claims.binary("step", step, "the header's step", unit)]
    stated += [claims.binary("start", start, "the header's start", unit)]
    return Trace(samples, [*stated], unit, note)


def text_in(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("latin-1").strip()


def averaged(rows: list[list[Stored]]) -> Stored:
    """Each row is the mean of its series."""
    return Stored(
        (len(rows), *rows[0][0].shape),
        np.dtype(float),
        lambda index: np.array(
            [
                np.mean([series.fetch(index[1:]) for series in row], 0, float)
                for row in rows[index[0]]
            ]
        ),
    )

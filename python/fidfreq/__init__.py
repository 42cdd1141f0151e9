"""The frequency of an NMR free-induction decay, with an error bar that can be trusted.

>>> import fidfreq
>>> recording = fidfreq.simulate.standard(50_000.0, noise=0.0016, seed=1)
>>> result = fidfreq.extract(recording)
>>> abs(result.frequency - 50_000.0) < 4 * result.error
True
"""

import importlib as _importlib
import types as _types

from . import denoise, dsp, reference, simulate, spectra, uncertainty
from ._core import version as __version__
from ._cycles import cycles
from ._echoes import Echoes, echoes
from ._extract import Extractor, extract
from ._files import read
from ._lines import Lines, lines
from ._noise import Noise
from ._recording import Recording
from ._relaxation import Relaxation, relaxation
from ._report import Report, report
from ._result import Flag, Result
from ._run import Run, run
from ._template import Template
from ._track import Track, track

__all__ = [
    "Echoes",
    "Extractor",
    "Flag",
    "Lines",
    "Noise",
    "Recording",
    "Relaxation",
    "Report",
    "Result",
    "Run",
    "Template",
    "Track",
    "__version__",
    "cycles",
    "denoise",
    "dsp",
    "echoes",
    "extract",
    "lines",
    "read",
    "reference",
    "relaxation",
    "report",
    "run",
    "simulate",
    "spectra",
    "track",
    "uncertainty",
]


def __getattr__(name: str) -> _types.ModuleType:
    if name == "plot":
        return _importlib.import_module(".plot", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

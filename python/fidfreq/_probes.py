"""Results laid out as events × probes."""

from typing import Any

import numpy as np

from ._checks import Array
from ._result import Flag, Result


def laid_out(result: Result, samples: Any) -> Result:
    """Notes on a result what its Recording knew of the records' order."""
    result._by_channels = len(getattr(samples, "channels", ())) > 1
    if hasattr(samples, "period") and np.shape(samples.serials) == np.shape(result.ok):
        result._cycles = samples.serials - samples.serials[0], samples.period
    return result


def by_probes(result: Any, name: str) -> Array:
    """One field of a `Result` or a `Track`, with a column for each probe. A stream's missed cycles
    get their places, as records with no signal."""
    values = np.atleast_1d(np.asarray(getattr(result, name)))
    if hasattr(result, "_cycles"):
        places = result._cycles[0]
        spread = np.full(
            places[-1] + 1, Flag.NO_SIGNAL if name == "flags" else np.nan, values.dtype
        )
        spread[places] = values
        values = spread
    if values.size in values.shape:
        return values.reshape(-1, 1)
    if getattr(result, "_by_channels", False):
        values = np.moveaxis(values, 0, -1)
    return values.reshape(-1, values.shape[-1])

"""Results laid out as events × probes."""

from typing import Any

import numpy as np

from ._checks import Array


def by_probes(result: Any, name: str) -> Array:
    """One field of a `Result` or a `Track`, with a column for each probe."""
    values = np.atleast_1d(np.asarray(getattr(result, name)))
    if values.size in values.shape:
        return values.reshape(-1, 1)
    if getattr(result, "_by_channels", False):
        values = np.moveaxis(values, 0, -1)
    return values.reshape(-1, values.shape[-1])

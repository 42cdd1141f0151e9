"""Line shapes, and the probes that give them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array

HERTZ_PER_PPM = 61.79  # protons in the 1.45 T of the Muon g-2 ring


@dataclass(frozen=True, eq=False)
class LineShape:
    """A distribution g of frequencies: `weights` at `offsets` in hertz.

    For a continuous g, use offsets that lie closer than 1 / (the record's duration).
    """

    offsets: Array
    weights: Array

    def __post_init__(self) -> None:
        offsets, weights = (
            _checks.finite("offsets", self.offsets),
            _checks.finite("weights", self.weights),
        )
        if offsets.ndim != 1 or offsets.shape != weights.shape or weights.sum() <= 0:
            raise ValueError(
                "offsets and weights must be 1-D and of one length, with a positive total weight"
            )
        object.__setattr__(self, "offsets", offsets)
        object.__setattr__(self, "weights", weights / weights.sum())

    @property
    def mean(self) -> float:
        """The weighted mean offset, in hertz."""
        return float(self.weights @ self.offsets)

    def envelope(self, t: ArrayLike) -> Array:
        """The complex signal about the mean frequency, `t` seconds after the pulse."""
        times = np.asarray(t, float)
        rates = 2j * np.pi * (self.offsets - self.mean)
        parts = np.array_split(times.ravel(), times.size * len(rates) // 2**20 + 1)
        values = [
            np.einsum("tk,k->t", np.exp(np.outer(part, rates)), self.weights) for part in parts
        ]
        return np.concatenate(values).reshape(times.shape)


@dataclass(frozen=True)
class Probe:
    """A solenoid around the middle of a thin, cylindrical sample. Lengths are in metres."""

    coil_length: float
    coil_diameter: float
    sample_length: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            _checks.positive(name, value, "give a length in metres")

    def line_shape(self, profile: Callable[[Array], ArrayLike], *, slices: int = 301) -> LineShape:
        """The line in a field whose offset in hertz is `profile(z)`, with z in metres.

        The pulse tips the coil's centre by 90°. A slice's signal is the coil's field there times
        the sine of its tip angle (Hong et al., Sec. II B).
        """
        z, b = self._cells(slices)
        return LineShape(np.broadcast_to(profile(z), z.shape), b * np.sin(np.pi / 2 * b / b.max()))

    def _cells(self, slices: int) -> tuple[Array, Array]:
        """Their places, and the coil's field there."""
        slices = _checks.integer("slices", slices, 1)
        z = ((np.arange(slices) + 0.5) / slices - 0.5) * self.sample_length
        near, far = z + self.coil_length / 2, z - self.coil_length / 2
        radius = self.coil_diameter / 2
        return z, near / np.hypot(near, radius) - far / np.hypot(far, radius)


FIXED_PROBE = Probe(15e-3, 4.6e-3, 30e-3)
TROLLEY_PROBE = Probe(7e-3, 4.6e-3, 14e-3)

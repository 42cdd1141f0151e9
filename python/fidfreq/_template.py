"""A probe's line shape, and the file that stores it."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from . import _checks, _core, _lazy
from ._atomic import replacing
from ._checks import SHORTEST_RECORD, Array
from ._noise import Noise, as_noise, density_table
from ._recording import Recording, unpacked

_CHUNK = 2**22  # samples of a Dask array in memory at a time


class Template:
    """The line shape of one probe, learnt from its own shots. Make one with `learn` or `load`.

    `extract(..., template=)` fits it to the whole of each record.

    Attributes
    ----------
    length, sample_rate, iq, t0
        Of the records that it was learnt from, and serves.
    shots, frequency
        How many shots were good, and their mean frequency.
    zero_error
        The error of its own zero of frequency, in hertz. It is common to all shots, so it is no
        part of a shot's `error`, and averaging does not reduce it.
    time, shape
        Seconds after the pulse, and the complex signal then, less its phase and frequency.

    Examples
    --------
    >>> from fidfreq import extract, simulate
    >>> template = Template.learn(simulate.standard(count=200, noise=0.0016, seed=1))
    >>> shot = simulate.standard(50_100, noise=0.0016, seed=2)
    >>> extract(shot, template=template).error < extract(shot).error / 3
    True
    """

    length: int
    sample_rate: float
    iq: bool
    t0: float
    shots: int
    frequency: float
    zero_error: float
    time: Array
    shape: Array

    def __init__(self, content: bytes, /) -> None:
        vars(self).update(_core.template_facts(content), _bytes=content)
        self.time.flags.writeable = self.shape.flags.writeable = False

    _bytes: bytes

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Template's {name} cannot be changed; learn another")

    def __reduce__(self) -> tuple[Any, ...]:
        return Template, (self._bytes,)

    def __repr__(self) -> str:
        zero = f"zero ± {self.zero_error:.2g} Hz"
        return f"<Template of {self.shots} shots near {self.frequency:.7g} Hz; {zero}>"

    @classmethod
    def learn(
        cls,
        samples: Any,
        sample_rate: float | None = None,
        *,
        t0: float | None = None,
        band: tuple[float, float] | None = None,
        noise: float | Array | Noise | Recording | None = None,
        axis: int = -1,
        workers: int | None = 1,
    ) -> Template:
        """Averages the shots of one probe, and passes over bad ones and copies. It needs 10 others.

        Parameters
        ----------
        samples, sample_rate
            A stack of shots, a `Recording`, or a Dask array; or an iterator or list of those,
            which is read once.
        t0
            The pulse's time. It is needed, unless a `Recording` brings it.
        band, noise, axis, workers
            As in `extract`. The template does not depend on `workers`.
        """
        learning = Learning(band=band, noise=noise, workers=workers)
        several = isinstance(samples, Iterator) or (
            isinstance(samples, list | tuple) and samples and isinstance(samples[0], Recording)
        )
        for part in samples if several else [samples]:
            learning.add(part, sample_rate, t0, axis)
        return cls(learning.finish()._bytes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the template as 4096 bytes, which the C library takes too."""
        with replacing(path) as temporary:
            temporary.write_bytes(self._bytes)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Template:
        """Reads what `save` wrote."""
        with Path(path).open("rb") as file:
            content = file.read(_core.template_size + 1)
        try:
            return cls(content)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None


class Learning:
    """A template in the making, which takes its shots a part at a time."""

    def __init__(self, *, band: Any = None, noise: Any = None, workers: int | None = 1) -> None:
        self._band, self._noise, self._threads = band, noise, _checks.threads(workers)
        self._learner: _core.Learner | None = None

    def add(self, part: Any, rate: float | None = None, t0: Any = None, axis: int = -1) -> None:
        values, rate, pulse = unpacked(part, rate, t0)
        array = values if _lazy.is_lazy(values) else _checks.numeric("samples", values)
        shots = _checks.along_last("samples", array, axis, SHORTEST_RECORD)
        if pulse is None:
            raise TypeError(
                "t0 is missing; a template counts from the pulse, so give its time in seconds"
            )
        own = (shots.shape[-1], rate, _checks.number("t0", pulse), shots.dtype.kind == "c")
        if self._learner is None:
            self._learner, self._kind = _learner(*own, self._band, as_noise(self._noise, rate)), own
        elif own != self._kind and not np.allclose(own, self._kind, rtol=1e-6, atol=0.01 / rate):
            raise ValueError(
                f"the shots differ in length, rate, t0 or being I/Q: {self._kind} and {own}; learn "
                "a template for each kind"
            )
        for chunk in _in_memory(shots):
            self._learner.add(chunk, self._threads)

    def finish(self) -> Template:
        if self._learner is None:
            raise ValueError("samples holds no shots; give 10 or more of one probe")
        return Template(self._learner.finish())


def _learner(
    length: int, rate: float, t0: float, iq: bool, band: Any, noise: Noise | None
) -> _core.Learner:
    options = _core.Options(length, rate)
    options.t0, options.iq = t0, int(iq)
    if band is not None:
        options.band_low, options.band_high = _checks.pair(
            "band", band, "give (low, high) in hertz"
        )
    if noise is not None and noise.sigma is not None:
        options.noise_sigma = noise.sigma
    return _core.Learner(options, *density_table(noise, iq))


def _in_memory(shots: Any) -> Iterator[Array]:
    if np.ma.is_masked(shots):
        yield np.asarray(shots)[~np.ma.getmaskarray(shots).any(axis=-1)]
    elif _lazy.is_lazy(shots) and shots.ndim > 1:
        step = max(_CHUNK * len(shots) // max(shots.size, 1), 1)
        yield from (np.asarray(shots[first : first + step]) for first in range(0, len(shots), step))
    else:
        yield np.asarray(shots)


def as_templates(template: Any) -> tuple[Template | None, ...]:
    """Those of the option `template`."""
    if template is None or isinstance(template, Template):
        return () if template is None else (template,)
    if (
        isinstance(template, list | tuple | np.ndarray)
        and len(template) > 0
        and all(isinstance(item, Template | None) for item in template)
    ):
        return tuple(template)
    fix = (
        "give a Template, or a list with one or None for each probe; open a file with Template.load"
    )
    raise TypeError(_checks.bad("template", template, fix))

"""All the shots of all the probes, measured together."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import _checks, _core, _job, _lazy
from ._checks import SHORTEST_RECORD, Array
from ._extract import Extractor
from ._probes import laid_out
from ._recording import Recording, unpacked
from ._result import Flag, Result, joined, result_of


@dataclass(eq=False, repr=False)
class Run:
    """What `run` gives. A shot is usable if it has no flag.

    Attributes
    ----------
    each
        A `Result` shaped as shots, or as events × probes.
    mean, mean_error
        Each event's mean frequency over the probes, in hertz. A probe that is not usable counts
        with its recent offset from the others, so it makes no step.
    resolution
        For each probe, the scatter of one shot, in hertz. The field's drift is taken out, and so
        is any change that the probes share.
    bad_since
        For each probe, the event from which on it gave nothing usable, or −1. For shots × samples,
        this and `resolution` are plain numbers.
    """

    each: Result
    mean: Any
    mean_error: Any
    resolution: Any
    bad_since: Any
    _shots: Recording = field(kw_only=True)  # events x probes x samples

    @functools.cached_property
    def summed(self) -> Recording:
        """The average of each probe's usable shots, once they have been moved to their mean
        frequency and to a phase of zero at the pulse. It is worked out when it is first used."""
        shots, each = self._shots, self.each
        rate, (events, probes, _) = shots.sample_rate, shots.samples.shape
        lines = np.stack([_usable(each) / rate, each.phase, each.t0 * rate], -1)
        lines = lines.reshape(events, probes, 3)
        samples = np.stack([_average(shots.samples[:, p], lines[:, p]) for p in range(probes)])
        return dataclasses.replace(shots, samples=samples if each.ok.ndim > 1 else samples[0])

    def compute(self, **options: Any) -> Run:
        """Evaluates the run of a Dask array, with `dask.compute`'s options."""
        return _run_of(self.each.compute(**options), self._shots)

    def __repr__(self) -> str:
        events, probes, _ = self._shots.samples.shape
        size = f"{events} events of {probes} probes" if self.each.ok.ndim > 1 else f"{events} shots"
        if _lazy.is_lazy(self.mean):
            return f"<lazy Run of {size}>"
        sick = f"; {np.sum(self.bad_since >= 0)} probes end bad" * (probes > 1)
        return f"<Run of {size}: {np.count_nonzero(self.each.flags)} flagged{sick}>"


def run(
    samples: Any,
    sample_rate: float | None = None,
    *,
    t0: float | None = None,
    band: tuple[float, float] | None = None,
    workers: int | None = 1,
) -> Run:
    """Measures many shots of each probe together, and follows its line's changing shape.

    That is several times as precise as `extract`, whose results it gives for under ten shots.

    Parameters
    ----------
    samples, sample_rate
        Shots × samples or events × probes × samples, in order of time, and the rate in hertz; or
        a `Recording`, whose channels are its probes. A Dask array stays lazy.
    t0, band, workers
        As in `extract`. The results do not depend on `workers`.

    Examples
    --------
    >>> from fidfreq import extract, simulate
    >>> made = simulate.run(200, seed=1)
    >>> bool(np.median(run(made).each.error) < np.median(extract(made).error) / 3)
    True
    """
    names = samples.channels if isinstance(samples, Recording) else ()
    rate_error = samples.rate_error if isinstance(samples, Recording) else 0.0
    array, rate, t0 = unpacked(samples, sample_rate, t0)
    is_lazy = _lazy.is_lazy(array)
    array = array if is_lazy else _job.filled(_checks.numeric("samples", array))
    array = _checks.along_last("samples", array, -1, SHORTEST_RECORD)
    if len(names) > 1:
        array = np.moveaxis(array if array.ndim > 2 else array[:, None], 0, 1)
    if array.ndim > 3 or not array.size > 0:
        raise ValueError(
            f"samples has shape {array.shape}; give shots × samples, or events × probes × samples"
        )
    t0 = None if t0 is None else _checks.number("t0", t0, "give seconds after the first sample")
    extractor = Extractor(array.shape[-1], rate, t0=t0, band=band, workers=workers)
    shots = array if array.ndim == 3 else array.reshape(-1, 1, array.shape[-1])
    extractor._plan(shots.dtype.kind == "c")  # bad arguments fail now, even for a lazy array
    sizes = block_sizes(len(shots))
    if is_lazy:
        each, alone = _lazy.run_blocks(functools.partial(measure_block, extractor), shots, sizes)
    else:
        ends = itertools.pairwise([0, *itertools.accumulate(sizes)])
        blocks = [measure_block(extractor, shots[start:stop]) for start, stop in ends]
        each = joined([result for result, _ in blocks], np.concatenate)
        alone = np.concatenate([frequencies for _, frequencies in blocks])
    each.flags = with_repeats(each.flags, alone, np.concatenate([alone[:1] * np.nan, alone[:-1]]))
    recording = Recording(shots, rate, t0, channels=names, rate_error=rate_error)
    return _run_of(each if array.ndim == 3 else laid_out(each[:, 0], samples), recording)


def block_sizes(events: int) -> list[int]:
    sizes = []
    while events:
        sizes.append(_core.next_block(events))
        events -= sizes[-1]
    return sizes


def measure_block(extractor: Extractor, shots: Array, t0s: Any = None) -> tuple[Result, Array]:
    """Of events x probes x samples. The default method's frequencies come with the results."""
    plan, by_probes = extractor._plan(shots.dtype.kind == "c"), np.swapaxes(shots, 0, 1)
    times = None if t0s is None else np.broadcast_to(t0s, by_probes.shape[:2])
    columns, alone = _core.run_block(plan, by_probes, times, extractor._threads)
    return result_of([np.swapaxes(column, 0, 1) for column in columns]), alone.T


def with_repeats(flags: Any, alone: Any, before: Any) -> Any:
    """Blocks are measured apart, so the core cannot compare a block's first event with the last."""
    return flags | (alone == before) * np.int32(Flag.REPEATED)


def summary_of(each: Result) -> tuple[Any, ...]:
    """The mean, its error, and each probe's resolution and `bad_since`."""
    frequency, error = (v.reshape(len(v), -1) for v in (_usable(each), each.error))
    if not _lazy.is_lazy(frequency):
        return _core.summarize_run(frequency, error)
    events, probes = frequency.shape
    kinds = [((events,), float)] * 2 + [((probes,), float), ((probes,), np.int64)]
    return _lazy.later(_summary, (frequency, error), kinds)


def _summary(frequency: Array, error: Array) -> tuple[Array, ...]:
    return _core.summarize_run(frequency, error)


def _run_of(each: Result, shots: Recording) -> Run:
    mean, mean_error, *probes = summary_of(each)
    if each.ok.ndim == 1:
        probes = [values[0] if _lazy.is_lazy(values) else values.item() for values in probes]
    return Run(each, mean, mean_error, *probes, _shots=shots)


def _usable(each: Result) -> Any:
    return np.where(each.flags == 0, each.frequency, np.nan)


def _average(shots: Any, lines: Any) -> Any:
    """Of one probe. It is NaN if no shot is usable."""
    is_usable = np.isfinite(lines[:, :1])
    count = is_usable.sum()
    count = np.where(count > 0, count, np.nan)
    frequency, _, t0 = np.where(is_usable, lines, 0).sum(0) / count
    given = shots, lines, frequency, t0
    total = (
        _lazy.summed_blocks(_aligned_sum, *given) if _lazy.is_lazy(shots) else _aligned_sum(*given)
    )
    total = total * (1 / count)
    return total if shots.dtype.kind == "c" else total.real


def _aligned_sum(shots: Array, lines: Array, frequency: float, t0: float) -> Array:
    return _core.aligned_sum(shots, lines, float(frequency), float(t0))

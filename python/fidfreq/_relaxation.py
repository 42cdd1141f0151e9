"""T1 or T2 from a series of records that differ in one delay."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from . import _checks, _core, _job
from ._checks import SHORTEST_RECORD, Array
from ._recording import Recording, unpacked
from ._result import Flag, flag_names, with_error

_FEWEST_DELAYS = 4  # the model has three unknowns, and one more value tests it
_SURELY = 5.5  # errors; noise alone reaches this in under 1 series of 1000


@dataclass(frozen=True, eq=False, repr=False)
class Relaxation:
    """The fit of a + b exp(−delay / time) to the sizes of a series of records.

    Attributes
    ----------
    time, error
        T1 or T2, in seconds. NaN if there is no signal that changes with the delay.
    flags
        `POOR_FIT` if one exponential does not fit; the error is then widened. `SHORT_WINDOW` if the
        delays are too short or too long to show the time. `NO_SIGNAL`, `NON_FINITE` and `CLIPPED`
        are as in `extract`.
    delays, sizes, size_errors
        One for each record. A size is the amplitude at the signal's top, and has a sign: a recovery
        ends above zero, and a decay starts above it. A record that is not finite has NaN.
    """

    time: float
    error: float
    flags: Flag
    delays: Array
    sizes: Array
    size_errors: Array

    def __repr__(self) -> str:
        measured = math.isfinite(self.time)
        text = f"{' ± '.join(with_error(self.time, self.error))} s" if measured else "no time"
        return f"{text} [{', '.join(flag_names(int(self.flags)))}]" if self.flags else text


def relaxation(
    samples: Array | Recording,
    sample_rate: float | None = None,
    *,
    delays: Sequence[float] | Array | None = None,
    band: tuple[float, float] | None = None,
    t0: float | None = None,
) -> Relaxation:
    """T1 from an inversion or saturation recovery, or T2 from a series of single echoes.

    All records must share one line shape, one phase and one place in the record. That shape
    comes from the series itself, so it need not be a Lorentzian. A record at the null counts too.

    Parameters
    ----------
    samples, sample_rate
        A real or I/Q record for each delay, and their rate in hertz; or a `Recording`.
    delays
        In seconds, in any order. By default they are the `Recording`'s. For T2, give the time from
        the first pulse to the echo.
    band
        `(low, high)` in hertz, to choose one line of several.
    t0
        Samples before this time are left out.

    Examples
    --------
    >>> t, delays = np.arange(1000) / 1e5, np.geomspace(0.02, 3, 8)
    >>> line = np.exp(-t / 2e-3) * np.cos(2 * np.pi * 9e3 * t)
    >>> round(relaxation(np.outer(1 - 2 * np.exp(-delays / 0.5), line), 1e5, delays=delays).time, 4)
    0.5
    """
    if delays is None and isinstance(samples, Recording):
        delays = samples.delays
    given, rate, t0 = unpacked(samples, sample_rate, t0)
    records = _job.filled(_checks.numeric("samples", given))
    records = _checks.along_last("samples", records, -1, SHORTEST_RECORD)
    times = _checked_delays(delays, records.shape)
    iq = records.dtype.kind == "c"
    _job.plan_of(records.shape[-1], rate, iq, band=band, t0=t0)  # checks those two
    first = 0 if t0 is None else max(math.ceil(t0 * rate - 1e-6), 0)
    records = records.reshape(len(times), -1)[:, first:].astype(complex if iq else float)

    good = np.isfinite(records).all(axis=1)
    flags = Flag(0) if good.all() else Flag.NON_FINITE
    sizes, errors = np.full((2, len(times)), np.nan)
    if len(np.unique(times[good])) < _FEWEST_DELAYS:
        return Relaxation(math.nan, math.nan, flags, times, sizes, errors)
    cycles = None if band is None else (band[0] / rate, band[1] / rate)
    found = _sizes(records[good], cycles)
    if found is None:
        return Relaxation(math.nan, math.nan, flags | Flag.NO_SIGNAL, times, sizes, errors)
    sizes[good], errors[good], clipped = found

    rate, error, first_size, last_size, poor, bounded = _core.fit_recovery(
        times[good].tolist(), sizes[good].tolist(), found[1]
    )
    sizes *= np.sign(last_size if abs(last_size) > abs(first_size) / 2 else first_size) or 1
    flags |= Flag.CLIPPED * clipped | Flag.POOR_FIT * poor
    # Beyond this share the error of the time is lopsided, and one number does not describe it.
    flags |= Flag.SHORT_WINDOW * bool(not bounded or error > 0.3 * rate)
    return Relaxation(1 / rate, error / rate**2, Flag(flags), times, sizes, errors)


def _checked_delays(delays: Sequence[float] | Array | None, shape: tuple[int, ...]) -> Array:
    if delays is None:
        raise ValueError("the delays are not known; give `delays`, in seconds, one for each record")
    times = np.ravel(_checks.finite("delays", delays))
    if len(np.unique(times)) < _FEWEST_DELAYS:
        raise ValueError(
            f"`delays` has {len(np.unique(times))} different times; record and give at least "
            f"{_FEWEST_DELAYS}"
        )
    if times.min() < 0:
        raise ValueError("`delays` has a negative time; give seconds from 0 on")
    if len(times) != math.prod(shape[:-1]):
        raise ValueError(
            f"there are {len(times)} delays for samples of shape {shape}; give `delays` one time "
            "for each record, and choose one `channel`"
        )
    return times


def _sizes(records: Array, band: tuple[float, float] | None) -> tuple[Array, float, bool] | None:
    """Each record's signed size, their common error, and whether the signal is clipped.

    The shape is the first singular vector of what changes from record to record, so a pulse or a
    ring-down that they all share has no say in it. Only the times and frequencies that hold the
    signal are used, since the rest would add their noise to the shape.
    """
    scale = float(np.abs(records).max()) or 1.0
    unit = records / scale
    level = unit - unit.mean(axis=1, keepdims=True)
    change = level - level.mean(axis=0)
    span = _span_of(change)
    # Each record has an offset of its own, which the samples outside the span show best.
    outside = np.delete(unit, span, axis=1)
    rest = outside if outside.shape[1] > span.stop - span.start else unit
    part = unit[:, span] - rest.mean(axis=1, keepdims=True)
    iq, length = part.dtype.kind == "c", part.shape[1]
    spectra = np.fft.fft(part, norm="ortho") if iq else np.fft.rfft(part, norm="ortho")
    frequencies = np.fft.fftfreq(length) if iq else np.fft.rfftfreq(length)
    kept = _bins_of(spectra - spectra.mean(axis=0), frequencies, band)
    if kept.sum() < 2:
        return None

    if not iq:
        spectra[:, 0] /= math.sqrt(2)  # its noise lies wholly in the real part

    def factors(candidate: Array) -> tuple[Array, Array, Array]:
        values = np.hstack([candidate.real[:, kept], candidate.imag[:, kept]])
        return values, *np.linalg.svd(values - values.mean(axis=0), full_matrices=False)[1:]

    values, singular, shapes = factors(spectra)
    steadied = _without_drift(spectra * kept, length)
    if np.sum((other := factors(steadied))[1][1:] ** 2) < np.sum(singular[1:] ** 2) / 1.5:
        spectra, (values, singular, shapes) = steadied, other
    rows, columns = len(values) - 1, values.shape[1]
    variance = max(np.sum(singular[1:] ** 2) / ((rows - 1) * (columns - 1)), 1e-24)
    chance = math.sqrt(rows) + math.sqrt(columns)  # the largest singular value of noise
    if not singular[0] > (chance + _SURELY) * math.sqrt(variance):
        return None
    energy = singular[0] ** 2 - (rows + columns) * variance
    # The noise in the shape adds to that of each size.
    error = math.sqrt(variance * (1 + columns * variance / energy))

    spectrum = np.zeros(spectra.shape[1], complex)
    spectrum[kept] = shapes[0, : columns // 2] + 1j * shapes[0, columns // 2 :]
    shape = np.fft.ifft(spectrum, length, norm="ortho")
    sizes, noise = (
        values @ shapes[0],
        singular[rows - 1] / max(math.sqrt(columns) - math.sqrt(rows), 1),
    )
    if singular[1] > (chance + _SURELY) * noise > 0:
        sizes, error = _near_the_top(
            np.fft.ifft(spectra * kept, length, norm="ortho"), shape, noise
        )
    envelope = np.abs(shape)
    wave = shape if iq else 2 * shape.real
    top = scale * float(np.abs(wave).max())
    if rest is outside:  # the offset's own error counts for a line near 0 Hz
        error *= math.sqrt(1 + abs(wave.sum() / np.linalg.norm(wave)) ** 2 / rest.shape[1])
    strong = np.flatnonzero(envelope > envelope.max() / 2) + span.start
    tallest = records[np.abs(sizes).argmax(), strong[0] : strong[-1] + 1]
    return top * sizes, top * error, _core.is_clipped(tallest)


def _without_drift(spectra: Array, length: int) -> Array:
    """Turns each record to the frequency and phase of the strongest, if it surely differs.

    A permanent magnet drifts by a line width during a long series, which would shrink the sizes.
    """
    padding = 16
    records = np.fft.ifft(spectra, length, norm="ortho")
    energies = np.sum(np.abs(records) ** 2, axis=1)
    strongest = records[energies.argmax()]
    power = np.abs(strongest) ** 2
    times = np.arange(length) - power.argmax()
    width = 1 / max(math.sqrt(power @ times**2 / (power.sum() or 1)), 1)  # in radians a sample
    shifts = np.linspace(-3 * width, 3 * width, 6 * padding + 1)
    products = records * strongest.conj() / (np.linalg.norm(strongest) or 1)
    size = max(length // 512, 1)  # sums of blocks keep the work small
    edges = np.arange(0, length, size)
    middles = np.add.reduceat(times, edges) / np.diff(edges, append=length)
    matches = np.add.reduceat(products, edges, axis=1) @ np.exp(-1j * np.outer(middles, shifts))
    best = np.abs(matches).argmax(axis=1)
    found, plain = matches[np.arange(len(best)), best], products.sum(axis=1).real
    noise = np.median(energies - np.abs(found) ** 2) / max(np.count_nonzero(spectra[0]), 1)
    phases = np.angle(found * np.where(found.real < 0, -1, 1))
    drifted = np.abs(found) ** 2 - plain**2 > _SURELY**2 * noise
    turned = records * np.exp(-1j * (np.outer(shifts[best], times) + phases[:, None]))
    moved = np.fft.fft(turned, norm="ortho")[:, : spectra.shape[1]]
    return np.where(drifted[:, None], moved, spectra)


def _near_the_top(records: Array, shape: Array, noise: float) -> tuple[Array, float]:
    """The sizes and their error, if the shape differs between the records.

    A change of the shim alters how a signal decays, but not its top. So the weights are narrowed
    for as long as that changes the sizes by more than noise would.
    """
    shortest = 6  # samples
    times = np.arange(len(shape)) - np.abs(shape).argmax()

    def within(width: float) -> tuple[Array, float]:
        weights = shape * np.exp(-((times / width) ** 2))
        weights /= np.vdot(weights, shape).real
        return (records @ weights.conj()).real, noise * float(np.linalg.norm(weights))

    width = 2.0 * len(shape)
    sizes, error = within(width)
    while (width := width / 2) > shortest:
        narrower, wider_error = within(width)
        moved = np.std(narrower - sizes) > 2 * math.sqrt(max(wider_error**2 - error**2, 0))
        if not moved:
            break
        sizes, error = narrower, wider_error
    return sizes, error


def _smoothed(power: Array, width: int) -> Array:
    """A moving average, which is shorter at the ends."""
    sums, places = np.append(0, np.cumsum(power)), np.arange(len(power))
    low, high = np.maximum(places - width // 2, 0), np.minimum(places + width // 2 + 1, len(power))
    return np.asarray((sums[high] - sums[low]) / (high - low))


def _span_of(change: Array) -> slice:
    """The samples that hold 99% of the signal's energy; or all, if it is too weak to show where."""
    power = (np.abs(change) ** 2).mean(axis=0)
    length = len(power)
    floor = np.quantile(_smoothed(power, length // 8), 0.2)
    excess = np.cumsum(power - floor)
    if not excess[-1] > 10 * floor * math.sqrt(2 * length / len(change)):
        return slice(0, length)
    # The sum is taken to where the signal sinks into the noise.
    excess = np.cumsum(power - 1.02 * floor - 0.002 * excess[-1] / length)
    stop = int(excess.argmax())
    start = int(np.append(0, excess[:stop]).argmin())
    margin = max((stop - start) // 8, 16)
    return slice(max(start - margin, 0), min(stop + margin, length))


def _bins_of(change: Array, frequencies: Array, band: tuple[float, float] | None) -> Array:
    """Those within the band near which the records' power stands out of the noise."""
    order = np.argsort(frequencies)
    power = (np.abs(change[:, order]) ** 2).mean(axis=0)
    inside = np.full(len(power), True)
    if band is not None:
        inside = (frequencies[order] >= band[0]) & (frequencies[order] <= band[1])
    floor, rows = np.median(_smoothed(power, 5)), len(change) - 1
    stands_out = np.full(len(power), False)
    for width in (1, 5, 25):
        stands_out |= _smoothed(power, width) > floor * (1 + _SURELY / math.sqrt(rows * width)) + (
            _SURELY**2 / 3 * floor / (rows * width)
        )
    # A margin keeps a line's wings, and gives enough values to measure the noise by.
    kept = inside & (_smoothed(stands_out & inside, 2 * max(64 // rows, 8)) > 0)
    return np.asarray(kept[np.argsort(order)])

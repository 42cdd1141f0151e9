"""Evenly spaced echoes: their period, their common shape, and each one's size.

The record is cut into rows of one period. The first singular vectors of those rows are the echo's
shape and the echoes' sizes, so side lobes, satellites, chirps and blanked gaps need no rules.
"""

import math
from typing import NamedTuple

import numpy as np

from . import dsp
from ._checks import Array
from ._decay import fit_decay

FEWEST_ECHOES = 4  # fewer do not show that they repeat
SHORTEST_PERIOD = 18  # samples
_LEAST_REACH = 8  # samples on each side of a centre, for a record that can be measured


class Train(NamedTuple):
    """In samples. Each row is one echo, with its centre on the middle sample."""

    centres: Array
    rows: Array
    weights: Array  # of the rows in `total`; their squares add up to 1
    total: Array  # so this has the noise of one row
    sizes: Array  # of each echo's top
    size_error: float

    def window(self, threshold: float) -> tuple[float, int]:
        """The sum's rough frequency in cycles a sample, and how far its window reaches.

        That is to where the envelope has fallen to the threshold. The window of a brief echo goes
        on, so that the polynomial has enough samples.
        """
        enough, faintest = 20, 0.15
        middle, power = len(self.total) // 2, np.abs(self.total) ** 2
        noise = (self.size_error * np.linalg.norm(self.total)) ** 2 / power.max() * 2
        width = int(min(400 * noise / power.max(), middle / 8))
        smooth = np.convolve(power - noise, np.ones(2 * width + 1), "same")
        outward = np.append(smooth[middle:] + smooth[middle::-1], -np.inf)
        falls = [int(np.argmax(outward < share**2 * outward[0])) for share in (threshold, faintest)]
        reach = min(max(falls[0], min(enough, falls[1]), _LEAST_REACH), middle)
        spectrum = np.fft.fft(self.total[middle - reach : middle + reach + 1], 32 * reach)
        return float(np.fft.fftfreq(32 * reach)[np.abs(spectrum).argmax()]), reach

    def own_turning(self, span: slice, order: int) -> tuple[Array, Array]:
        """How each echo's phase and its slope, in radians a sample, differ from the sum's."""
        times = (np.arange(len(self.total)) - len(self.total) // 2)[span]
        shape, reach = self.total[span], max(np.abs(times).max(), 1)
        powers = np.array([0, *range(1, order + 1, 2)])
        solver = np.linalg.pinv(np.abs(shape)[:, None] * (times[:, None] / reach) ** powers)
        shares = self.rows[:, span] @ shape.conj() / np.vdot(shape, shape).real + 1e-300
        across = (self.rows[:, span] / shares[:, None] * np.exp(-1j * np.angle(shape))).imag
        return np.angle(shares), across @ solver[1] / reach


def analytic(samples: Array) -> Array:
    """The complex signal, less the level at which it rests. Blanked samples stay at zero."""
    if samples.dtype.kind != "c":
        return np.asarray(dsp.analytic_signal(samples - samples.mean()))
    # Most samples lie between the echoes. Where they do not, the median is no offset.
    some = samples[:: len(samples) // 8192 * 2 + 1]
    level = complex(np.median(some.real), np.median(some.imag))
    rests = np.quantile(np.abs(some - level), 0.4) < 2 * np.median(np.abs(np.diff(samples[:8192])))
    return np.where(samples == 0, 0, samples - level * rests)


def period_of(signal: Array) -> float | None:
    """The most prominent peak of the envelope's autocorrelation, refined at its multiples."""
    least_prominence, nearly = 0.5, 0.8
    envelope = np.abs(signal)
    # A tall pulse would outweigh the echoes.
    envelope = np.minimum(envelope, np.quantile(envelope[:: len(signal) // 8192 * 2 + 1], 0.995))
    size = (len(signal) * 3 // 2 // 4096 + 1) * 4096
    size = min(m << (size // m).bit_length() for m in (4, 5, 6))  # a quick length
    spectrum = np.fft.rfft(envelope - envelope.mean(), size)
    lags = np.fft.irfft(np.abs(spectrum) ** 2)[: len(signal) // 2]
    longest = len(signal) // FEWEST_ECHOES + 2
    if longest <= SHORTEST_PERIOD + 2:
        return None
    prominence = (lags - np.minimum.accumulate(lags))[:longest]
    best = int(prominence.argmax())
    if best < SHORTEST_PERIOD:
        return None
    # The train's own decay would tilt the peaks, so what is slower than the period is taken out.
    spectrum[: size // (2 * best) + 1] = 0
    lags = np.fft.irfft(np.abs(spectrum) ** 2)[: len(signal) // 2]
    prominence = (lags - np.minimum.accumulate(lags))[:longest]
    best = int(prominence.argmax())
    # Bartlett's variance, for noise that is as smooth as this envelope.
    chance = 8 * math.sqrt(
        (2 * np.sum(lags[: best // 4] ** 2) - lags[0] ** 2).clip(0) / len(signal)
    )
    if best < SHORTEST_PERIOD or prominence[best] < max(
        least_prominence * lags[max(best // 50, 2)], chance
    ):
        return None
    # Echoes that alternate in size repeat best after two periods.
    for parts in range(min(best // SHORTEST_PERIOD, 8), 1, -1):
        lag = round(best / parts)
        if prominence[lag - 1 : lag + 2].max() > nearly * prominence[best]:
            best = lag
            break
    period, times = float(best), 1
    while (times + 0.25) * period + 2 < len(lags):
        reach = max(round(period / 8), 2)
        first = round(times * period) - reach
        near = lags[first : first + 2 * reach + 1]
        # A peak must stand out of both sides, at one period and at two.
        rise = near.max() - lags[round((times - 0.5) * period) : first + 1].min()
        place = int(near.argmax())
        if not 0 < place < 2 * reach or rise < max(prominence[best] / 5, chance / 2):
            return period if times > 2 else None
        before, top, after = near[place - 1 : place + 2]
        period = (first + place + (before - after) / (2 * (before - 2 * top + after))) / times
        times *= 2
    return period


def is_beat(signal: Array, period: float) -> bool:
    """True if the signal is two lines. The spectrum of a train is a comb of at least three."""
    periods, weak = 16, 0.001
    start = max(int(np.abs(signal).argmax() - periods / 2 * period), 0)
    part = signal[start : start + int(periods * period)]
    power = np.abs(np.fft.fft(part * np.hanning(len(part)))) ** 2
    places = (np.arange(len(part)) - power.argmax() + len(part) // 2) % len(part) - len(part) // 2
    teeth = np.round(places * period / len(part)).astype(int)
    sums = np.sort(np.bincount(teeth - teeth.min(), power))
    noise = sums[3 * len(sums) // 4]
    return bool(sums[-3] - 3 * noise < weak * sums[-2] and sums[-2] > 20 * noise)


def tallest_place(signal: Array, period: float) -> float:
    """Where the echoes' top lies within the first period."""
    rows = _rows(signal, np.arange(period / 2, len(signal), period), round(period / 2))
    power = (np.abs(rows) ** 2).mean(axis=0)
    total = np.abs(_coherent_sum(rows)[0]) ** 2
    # The sum shows a weak train, and the power one whose phases have no order.
    profile = (
        total
        if total.max() / np.median(total + 1e-300) > power.max() / (power.mean() or 1)
        else power
    )
    size = len(profile)
    # The place is the centroid of the upper half of the smoothed profile.
    excess = np.maximum(profile - np.median(profile), 0)
    smooth = np.fft.irfft(
        np.fft.rfft(excess) * np.exp(-((np.arange(size // 2 + 1) / 12) ** 2)), size
    )
    near = (int(smooth.argmax()) + np.arange(-size // 2, size // 2)) % size
    weights = excess[near] * (smooth[near] > (smooth.max() + smooth.min()) / 2)
    shift = weights @ np.arange(-size // 2, size // 2) / (weights.sum() or 1)
    return float((smooth.argmax() + shift - round(period / 2) + period / 2) % period)


def decay_alike(signal: Array, period: float, one: float, other: float) -> bool:
    """True if the signal falls in the same way at two places of the period, as a pulse does not."""

    def fall(place: float) -> float:
        centres = np.arange(place % period, len(signal), period)
        power = (np.abs(_rows(signal, centres, 2)) ** 2).sum(axis=1)
        return float(power[len(power) // 2 :].mean() / (power[: len(power) // 2].mean() or 1))

    return max(fall(one), fall(other)) < 0.6


def _offset(rows: Array) -> complex:
    """The level of those places in the period that change no more than noise does; or else 0."""
    spread = rows.var(axis=0)
    quiet = spread <= np.quantile(spread, 0.3)
    noise = np.mean(np.abs(np.diff(rows[:, quiet], axis=1)) ** 2) / 2
    if len(rows) < 3 or spread[quiet].mean() > 1.5 * noise or spread.max() < 10 * noise:
        return 0
    levels = rows.mean(axis=0)[quiet]
    return complex(np.median(levels.real), np.median(levels.imag))


def fold(signal: Array, period: float, place: float, *, is_real: bool) -> Train | None:
    """The train whose centres lie at `place` plus whole periods; None if no one shape repeats."""
    centres = np.arange(place % period, len(signal), period)
    if not is_real and len(centres) > 4:
        signal = np.where(
            signal == 0, 0, signal - _offset(_rows(signal, centres[1:-1], int(period / 2)))
        )
    for _ in range(2):
        reach = _reach(_rows(signal, centres, int(period / 2)))
        # An echo that the record's end cuts cannot be compared with the others.
        inside = centres[(centres > reach / 2) & (centres < len(signal) - 1 - reach / 2)]
        if len(inside) < 2 or reach < _LEAST_REACH:
            return None
        rows = _rows(signal, inside, reach)
        fit = _factors(rows, is_real=is_real)
        inside = inside[_extent(rows, fit.shape, fit.sizes, fit.error)]
        shift = _lopsidedness(fit.shape)
        if abs(shift) < reach / 5:
            break
        centres = np.arange((centres[0] + shift) % period, len(signal), period)
    centres, rows = inside, _rows(signal, inside, reach)
    if len(centres) < 2:
        return None
    shape, weights, phases, sizes, error, variance = _factors(rows, is_real=is_real)
    if np.abs(sizes).max() < 10 * error:  # too weak for each echo to weigh itself
        weights = phases * np.abs(fit_decay(centres, sizes, error, with_level=False).at(centres))
    if not np.linalg.norm(weights) > 0:
        return None
    total = weights.conj() @ rows / np.linalg.norm(weights)
    excess = np.vdot(total, total).real - variance * len(total)
    if excess < 7 * variance * math.sqrt(len(total)):
        return None
    # What one shape leaves must be small beside it, or else noise.
    rough = (
        np.median(
            np.abs(np.diff(np.diff(rows * np.exp(-1j * _turning(total) * np.arange(len(total))))))
            ** 2
        )
        / 4.16
    )
    if (variance - 1.1 * rough * (4 if is_real else 1)) * rows.size > excess / 2:
        return None
    top = float(np.abs(shape).max())
    return Train(centres, rows, weights / np.linalg.norm(weights), total, sizes * top, error * top)


class _Factors(NamedTuple):
    shape: Array  # of unit length
    weights: Array  # each row's complex share of it
    phases: Array  # the even advance that fits those best
    sizes: Array
    error: float
    variance: float  # of what is left in a sample


def _factors(rows: Array, *, is_real: bool) -> _Factors:
    shape, phases = _coherent_sum(rows)
    # If each echo shows by itself, it can have its own weight and phase.
    if np.vdot(shape, shape).real > _noise(rows, shape) * (30 * len(shape) + 10 * len(rows)):
        for _ in range(4):
            shape = (rows @ shape.conj()).conj() @ rows
            shape /= np.linalg.norm(shape)
    shape = shape / (np.linalg.norm(shape) or 1)
    own, variance = rows @ shape.conj(), _noise(rows, shape)
    # A real record's noise lies in half of the band, where it is twice as dense.
    error = math.sqrt(variance * (1 if is_real else 0.5))
    # With known phases the sizes keep their signs, and noise does not raise the small ones.
    turned = own * phases.conj()
    turned *= np.exp(-1j * np.angle(np.sum(turned * np.abs(turned))))
    is_ordered = np.mean(turned.imag**2) < 1.5 * error**2
    sizes = turned.real if is_ordered else np.sqrt(np.maximum(np.abs(own) ** 2 - error**2, 0))
    return _Factors(shape, own, phases, sizes, error, variance)


def _lopsidedness(shape: Array) -> float:
    """From the middle sample to the centre of the energy. A swept echo's top lies at one end."""
    power = np.abs(shape) ** 2
    excess = np.maximum(power - 3 * np.quantile(power, 0.25), 0)
    return float(excess @ (np.arange(len(power)) - len(power) // 2) / (excess.sum() or 1))


def _rows(signal: Array, centres: Array, reach: int) -> Array:
    """The samples around each centre, moved by the part of a sample that it is off."""
    whole = np.round(centres).astype(int)
    rows = np.pad(signal, reach + 1)[whole[:, None] + np.arange(1, 2 * reach + 2)]
    # A move this small is a turn of the carrier, and a step along the envelope's slope.
    turning = _turning(signal)
    carrier = np.exp(1j * turning * np.arange(2 * reach + 1))
    slope = np.gradient(rows * carrier.conj(), axis=1) * carrier
    shift = (centres - whole)[:, None]
    return np.asarray((rows + shift * slope) * np.exp(1j * turning * shift))


def _turning(signal: Array) -> float:
    """The mean frequency, in radians a sample."""
    return float(np.angle(np.vdot(signal[:-1], signal[1:])))


def _coherent_sum(rows: Array) -> tuple[Array, Array]:
    """The largest sum for a phase that advances evenly from row to row, and those phases."""
    size = 1 << (4 * len(rows)).bit_length()
    power = (np.abs(np.fft.fft(rows[:, :: rows.shape[1] // 256 + 1], size, axis=0)) ** 2).sum(
        axis=1
    )
    best = int(power.argmax())
    before, top, after = power[np.arange(best - 1, best + 2) % size]
    turns = (best + (before - after) / (2 * (before - 2 * top + after) or 1)) / size
    phases = np.exp(2j * np.pi * turns * np.arange(len(rows)))
    return phases.conj() @ rows, phases


def _noise(rows: Array, shape: Array) -> float:
    """The variance of the complex samples that were not blanked, beside the shape."""
    unit = shape / (np.linalg.norm(shape) or 1)
    left = np.vdot(rows, rows).real - np.sum(np.abs(rows @ unit.conj()) ** 2)
    values = max(np.count_nonzero(rows) - len(rows) - len(unit), 1)
    return float(max(left / values, 1e-14 * np.abs(rows).max() ** 2, 1e-300))


def _reach(rows: Array) -> int:
    """From the centre to where the echo has ended, or to the last valley before a pulse."""
    power = (np.abs(rows) ** 2).mean(axis=0)
    middle = len(power) // 2
    outward = np.maximum(power[middle:], power[middle::-1])
    top = outward[: max(middle // 4, 1)].max()
    if (pulse := np.flatnonzero(outward > 1.5 * top)).size:
        outward = outward[: max(int(outward[: pulse[0]].argmin()), 4) + 1]
    total = np.abs(_coherent_sum(rows)[0]) ** 2 / len(rows)
    # The sum shows a weak echo, and the power one whose phases have no order.
    both = (power + total)[middle:] + (power + total)[middle::-1]
    floor = np.median(both[len(both) // 2 :])
    excess = np.cumsum(both[: len(outward)] - 1.2 * floor)
    return int(
        min(max(2 * int(np.argmax(excess > 0.98 * excess.max())), _LEAST_REACH), len(outward) - 1)
    )


def _extent(rows: Array, shape: Array, sizes: Array, error: float) -> slice:
    """Leaves out the rows before the first echo and after the last.

    The FID of the first pulse may lie just one period before the first echo. It has only the second
    half of the shape.
    """
    surely, middle = 5 * error, len(shape) // 2
    early = np.abs(rows[:, :middle] @ shape[:middle].conj()) / (
        np.sum(np.abs(shape[:middle]) ** 2) or 1
    )
    following = np.maximum.accumulate(sizes[::-1])[::-1]
    first = int(np.argmax(early + 2 * surely > 0.3 * following))
    seen = np.flatnonzero(sizes > surely)
    if len(seen) < 3 or seen[-1] - first < 2:
        return slice(first, None)
    # After the last echo that shows, the train goes on unless its decay says that it would show.
    places = np.arange(len(sizes), dtype=float)
    known = slice(max(first, seen[-1] - 8), seen[-1] + 1)
    expected = fit_decay(places[known], sizes[known], error, with_level=False).at(places)[
        known.stop :
    ]
    rest = sizes[known.stop :]
    ends = np.sum(np.minimum(expected, sizes.max()) * (expected - 2 * rest)) > surely**2 and abs(
        rest.sum()
    ) < 3 * error * math.sqrt(len(rest))
    return slice(first, known.stop if ends and expected[0] > surely else None)

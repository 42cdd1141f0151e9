"""What a report says of a stream of repeated pulses."""

import math
from typing import Any

import numpy as np

from .. import _units
from .._cycles import Cycles, cycles
from .._density import spectral_density
from .._echoes import echoes
from .._recording import Recording
from .._result import Result
from . import runs, words
from .choosing import Finding, best_method, extractor_for
from .words import Words

_FEWEST = 8  # cycles


def found_in(record: Recording, band: Any) -> tuple[Finding, Cycles] | None:
    """A train of echoes repeats too, but it dies away, and each rises as it falls."""
    try:
        decays = cycles(record)
    except ValueError:
        return None
    assert isinstance(decays, Cycles)
    if len(decays.samples) < _FEWEST:
        return None
    first = extractor_for(decays, band, workers=-1)(decays)
    quarter = len(first.ok) // 4
    early, late = (
        np.median(np.nan_to_num(a)) for a in (first.amplitude[:quarter], first.amplitude[-quarter:])
    )
    fills = len(first.ok) * decays.period * record.sample_rate > len(record.samples) / 2
    if np.mean(first.flags == 0) < 0.5 or late < 0.7 * early or not fills:
        return None
    few = record.samples[0, : round(3.5 * decays.period * record.sample_rate)]
    if echoes(few, record.sample_rate, band=band).flags == 0:  # whose second halves are decays
        return None
    method = best_method(decays, band)
    options = {} if method == "hilbert" else {"method": method}
    result = extractor_for(decays, band, workers=-1, **options)(decays)
    return Finding("cycles", result, first[0], options), decays


def described(result: Result, decays: Cycles, method: str) -> Words:
    found = runs.of_shots(result, method, 0, [], 0)
    mean = f", at a mean of {words.hertz(*found.value)}" if found.value else ""
    found.answer = (
        f"A stream of {len(result.ok)} cycles, one every {_units.duration(decays.period)}{mean}"
    )
    frequency, density = spectral_density(result)
    found.floor = float(np.median(density))
    implied = math.sqrt(2 * np.nanmean(result.error**2) * decays.period)
    found.found.append(
        f"The spectrum's floor is {found.floor:.2g} Hz/√Hz; the error bars imply {implied:.2g}."
    )
    # A tone lies in five bins, and stands above the drift on its lower side too.
    power = np.append(density**2, [0, 0])
    peaks = [k for k in range(5, len(density)) if power[k] > 30 * max(power[k - 4], found.floor**2)]
    if peaks:
        near = slice((top := max(peaks, key=power.__getitem__)) - 2, top + 3)
        size = math.sqrt(2 * power[near].sum() * frequency[1])
        hertz = np.average(np.arange(len(power))[near], weights=power[near]) * frequency[1]
        found.found.append(f"The frequency swings by ±{words.rough(size)} Hz at {hertz:.3g} Hz.")
    assert decays.serials is not None
    if missed := int(decays.serials[-1]) + 1 - len(result.ok):
        found.warnings.append(f"Cycles that are missing, or have no pulse: {missed}.")
    return found

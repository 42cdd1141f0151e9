"""The words of `Result.explain`: one line for each note that the core leaves, and each flag."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from . import _core

_ECHO = (
    "the signal swells before it decays, as an echo does; use fidfreq.echoes, or the command "
    "fidfreq echoes"
)
_REFUSALS = {
    "Echo": _ECHO,
    "Constant": "the samples are all alike; check the channel and the digitiser's range",
    "OutsideBand": "there is a line, but not inside `band`; widen that, or leave it out",
    "NoPeak": "no peak stands out of the noise; check the channel, or average several shots",
    "TooFewCycles": (
        "what stands out has under 1.4 cycles, like a baseline or an envelope; detune the mixer "
        "further, or record I and Q"
    ),
    "EmptyWindow": "too few samples hold a clean signal; check `t0` and `window`, or sample faster",
    "LikeNoise": (
        "the tallest peak is no more than the noise around it could give; average several shots, "
        "or give `band`; for echoes, use fidfreq.echoes"
    ),
}
_STEPS = {
    "HeaderWords": "the first samples were wildly out of range, and were left out",
    "Transient": "a transient at the start was passed over",
    "Tones": "steady tones were fitted and subtracted",
    "Neighbours": "other lines were fitted and subtracted; `band` picks one",
    "Baseline": "a drifting baseline was fitted and subtracted",
    "Image": "the I/Q image was fitted and subtracted",
    "Harmonics": "a tall line's harmonics were fitted, and are not listed",
    "Direct": "the real samples were fitted, since there are too few cycles to average over",
    "Stretched": "the window was stretched past `threshold`, to hold enough cycles or signal",
    "LowerOrder": "the order was lowered, for a short or weak signal, or one long after `t0`",
    "Drive": "a stretch that does not decay, such as a drive, was passed over",
    "SecondPulse": "the record was cut where the signal steps again, as at a second pulse",
    "CloseChoice": "another line is nearly as strong as this one; `band` picks one",
    "UsualSmoothing": (
        "`downsample`, `smooth`, `smooth_width` and `fit` could not be applied, since the window "
        "would hold too few points"
    ),
    "FewerPoints": "`downsample` was raised, since points so close would only repeat each other",
}
# A flag's usual cause, and the notes that name a more exact one.
_FLAGS: dict[str, tuple[str, dict[str, str]]] = {
    "NO_SIGNAL": ("no line was found", _REFUSALS),
    "NON_FINITE": ("a sample is NaN, infinite or masked; mend it, or cut the record there", {}),
    "CLIPPED": (
        "the line reaches the digitiser's limit; lower the gain, or start `window` later",
        {},
    ),
    "SPIKE": ("a spike in the window was left out of the fit", {}),
    "POOR_FIT": (
        "the residuals are more than noise, so the error may be too small; check `t0`, or try a "
        "higher `order` or a shorter `window`",
        {
            "Echo": _ECHO,
            "TooManyLines": "the record has more lines than can be fitted; cut or filter it",
            "Unconfirmed": "noise could have given this line, which `count` asked for",
            "NotLorentzian": (
                "this is, or may be, one line of another shape; fidfreq.extract gives its mean "
                "frequency"
            ),
            "PulseTrain": "the waveform is a train of pulses, not an oscillation",
            "OtherShape": "the line no longer has the template's shape; learn it again",
            "NotExponential": (
                "the line is not one exponential, so this method misses its mean; use the method "
                "'adaptive' or 'hilbert'"
            ),
        },
    ),
    "SHORT_WINDOW": (
        "the window has too few cycles, points or signal for this fit, so the line's shape may "
        "bias it; try the method 'adaptive'",
        {},
    ),
    "NOT_DECAYING": (
        "no decay is seen, so this may be a steady tone; record for longer, or give `band`",
        {"Mains": "it is a harmonic of the mains, not an FID"},
    ),
    "INTERFERENCE": (
        "something beside the line could not be subtracted; look at the spectrum, or give `band`; "
        "fidfreq.lines fits several lines, and fidfreq.echoes a train of echoes",
        {
            "Unexplained": "the quick effort was not enough here; leave `effort` at 'full'",
            "MayBeOffset": "a line at just 0 Hz may be an offset that decays",
        },
    ),
    "PHASE_SLIP": ("the count of turns since the last interval is unsure", {}),
    "REPEATED": ("the record is a copy of the one before; check the digitiser and its trigger", {}),
}


def reasons(flags: int, notes: int) -> Iterator[str]:
    """Why each flag is set."""
    for name, bit in _core.flags.items():
        if flags & bit:
            usual, exact = _FLAGS[name]
            causes = (text for note, text in exact.items() if notes & _core.notes[note])
            yield f"{name}: {next(causes, usual)}"
    if notes & _core.notes["Echo"] and not flags & (
        _core.flags["NO_SIGNAL"] | _core.flags["POOR_FIT"]
    ):
        yield _ECHO


def reasons_of_all(flags: Any, notes: Any) -> list[str]:
    """Those of each different cause among the records of a stack."""
    causes = sorted(set(zip(np.ravel(flags).tolist(), np.ravel(notes).tolist(), strict=True)))
    return [line for cause in causes for line in reasons(*cause)]


def steps(notes: int) -> Iterator[str]:
    return (text for note, text in _STEPS.items() if notes & _core.notes[note])


def counted(flags: Any, notes: Any) -> list[str]:
    """The lines of all records, each once, with the number of records that it holds for."""
    pairs = np.stack(np.broadcast_arrays(flags, notes), axis=-1).reshape(-1, 2)
    counts: dict[str, int] = {}
    for (bits, noted), count in zip(*np.unique(pairs, axis=0, return_counts=True), strict=True):
        done = () if bits & _core.flags["NO_SIGNAL"] else steps(int(noted))
        for line in (*done, *reasons(int(bits), int(noted))):
            counts[line] = counts.get(line, 0) + int(count)
    return [f"{count} of {len(pairs)}: {line}" for line, count in counts.items()]

"""Scores each method on each family of simulated instruments, and prints a Markdown table."""

import argparse
import time
from collections.abc import Iterable
from typing import Any

import numpy as np

import fidfreq
import instruments
from fidfreq import Flag

METHODS = ("hilbert", "baseband", "adaptive", "quick")
# These two describe the record as it is, so they are no false alarms.
HARMLESS = Flag.SHORT_WINDOW | Flag.NOT_DECAYING
STYLES = {
    "right": ".1%",
    "silently wrong": ".1%",
    "flagged": ".1%",
    "other flags": ".1%",
    "pull": ".2f",
    "error over bound": ".1f",
    "µs a record": ".0f",
}


def options_of(method: str, setup: instruments.Setup) -> dict[str, Any]:
    """`baseband` gets a wide band around the line, as it would in a front end."""
    if method != "baseband":
        return {"effort": "quick"} if method == "quick" else {"method": method}
    reach = 0.05 * setup.sample_rate if setup.settings.get("iq") else 0.3 * setup.truth
    return {"method": method, "band": (setup.truth - reach, setup.truth + reach)}


def score(
    family: str, seeds: Iterable[int], shots: int, method: str, *, give_t0: bool = False
) -> dict[str, float]:
    """Shares of all records, the pull of the right ones, and medians of the error and the time.

    A result is right if it lies within 5 errors of the truth, and silently wrong if it lies further
    off and has no flag. "Other flags" are those but SHORT_WINDOW and NOT_DECAYING.
    """
    pulls, flags, ratios, times = [], [], [], []
    for setup in (instruments.draw(family, seed) for seed in seeds):
        x, options = setup.shots(shots), options_of(method, setup)
        t0 = setup.t0 if give_t0 else setup.needed_t0
        extractor = fidfreq.Extractor(x.shape[-1], setup.sample_rate, t0=t0, **options)
        extractor(x[0])  # makes the plan
        start = time.perf_counter()
        result = extractor(x)
        times.append((time.perf_counter() - start) / shots)
        pulls.append((result.frequency - setup.truth) / result.error)
        flags.append(result.flags)
        ratios.append(result.error / setup.bound())
    pull, bits = np.concatenate(pulls), np.concatenate(flags)
    right = np.abs(pull) < 5
    figures = (
        right.mean(),
        np.mean(~right & (bits == 0)),
        np.mean(bits != 0),
        np.mean(bits & ~HARMLESS != 0),
        np.sqrt(np.mean(pull[right] ** 2)) if right.any() else np.nan,
        np.nanmedian(ratios) if right.any() else np.nan,
        1e6 * np.median(times),
    )
    return dict(zip(STYLES, figures, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", default=list(instruments.FAMILIES))
    parser.add_argument("--methods", nargs="+", default=METHODS)
    parser.add_argument("--set-ups", type=int, default=60, help="of each family")
    parser.add_argument("--shots", type=int, default=10, help="of each set-up")
    parser.add_argument("--t0", action="store_true", help="tell the pulse time")
    args = parser.parse_args()
    print("| method | family", *STYLES, sep=" | ", end=" |\n" + "| --- " * 9 + "|\n")
    for method in args.methods:
        for family in args.families:
            figures = score(family, range(args.set_ups), args.shots, method, give_t0=args.t0)
            cells = (format(value, STYLES[name]) for name, value in figures.items())
            print(f"| {method} | {family}", *cells, sep=" | ", end=" |\n", flush=True)


if __name__ == "__main__":
    main()

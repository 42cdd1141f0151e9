"""Single panels, of which `fidfreq.plot` and a report's page make their pictures."""

import dataclasses
from typing import Any

import numpy as np

from . import _units, spectra
from ._checks import Array
from ._extract import Extractor, prepare
from ._result import Result

MOST_POINTS = 20_000  # of a curve; more look the same
DATA, FIT, FAINT, ASIDE = "tab:blue", "tab:red", "0.65", "tab:purple"

_LARGEST_SIGMA = 0.05  # radians
_ZOOM = 12  # line widths on either side


class Shot:
    """One record with its measurement, which draws itself on the axes that it is given."""

    def __init__(self, extractor: Extractor, samples: Array) -> None:
        self._extractor, self._rate = extractor, extractor._rate
        self._raw = np.ma.filled(np.ma.ravel(samples) * 1.0, np.nan)
        self._plan = extractor._plan(np.iscomplexobj(self._raw))
        self.result: Result = extractor(self._raw)
        self._t0 = self.result.t0 if np.isfinite(self.result.t0) else 0.0
        x = np.where(np.isfinite(self._raw), self._raw, np.nan)
        is_real = np.isfinite(x).any() and not np.iscomplexobj(x)
        self._x = x - (np.nanmedian(x) if is_real else 0)

    def forget_the_line(self) -> None:
        """For a record that holds something else, so that no window or frequency is marked."""
        self.result, self._t0 = dataclasses.replace(self.result, ok=False), 0.0

    def waveform(self, ax: Any) -> None:
        """With the fit's window, and the stretches that were set aside."""
        x, rate, result = self._x, self._rate, self.result
        unit, size = _units.time_unit(len(x) / rate)
        start, stop = 0, len(x)
        if result.ok:  # a short signal would be lost in a long record
            first, last = (result.window + self._t0) * rate
            life = min(max(last - first, result.t2_star * rate), len(x))
            start, stop = (
                max(int(min(first, self._t0 * rate) - life / 3), 0),
                min(int(last + 3 * life), stop),
            )
            unit, size = _units.time_unit((stop - start) / rate)
            ax.axvspan(
                *result.window / size,
                color="tab:orange",
                alpha=0.25,
                linewidth=0,
                label="fit window",
            )
        label = "set aside"
        for part in result._removed:
            if np.isnan(part.frequency) and part.start * rate < stop:
                ends = np.clip([part.start, part.stop], start / rate, stop / rate)
                ax.axvspan(*(ends - self._t0) / size, color=ASIDE, alpha=0.25, label=label)
                label = ""
        for values, colour in ((x.imag, FAINT), (x.real, DATA))[0 if np.iscomplexobj(x) else 1 :]:
            kept = start + extremes(values[start:stop])
            ax.plot((kept / rate - self._t0) / size, values[kept], color=colour, linewidth=0.5)
        if result.ok:  # a pulse may be far taller than the line
            line = np.nan_to_num(x[int(first) : int(last) + 1])
            reach = 2 * max(np.abs(line.real).max(), np.abs(line.imag).max())
            ax.set_ylim(max(ax.get_ylim()[0], -reach), min(ax.get_ylim()[1], reach))
            ax.legend(loc="upper right", fontsize="small")
        ax.set(xlabel=f"time{' after the pulse' * bool(result.ok)} ({unit})", ylabel="signal")

    def spectrum(self, ax: Any, *, zoomed: bool = False) -> None:
        """Of the whole record; or near the line, before and after what lay there was removed."""
        x, result, curves = np.nan_to_num(self._x), self.result, []
        zoomed = zoomed and bool(result.ok)
        if zoomed:
            _, _, first, cleaned = self._plan.one(self._raw, True)
            if not len(cleaned):
                first = round((result.window[0] + self._t0) * self._rate)
                cleaned = x[first : first + int(min(8 * result.t2_star * self._rate + 64, len(x)))]
            cleaned = cleaned if np.iscomplexobj(x) else cleaned.real
            x = x[first : first + len(cleaned)]
            if any(
                part.kind != "transient" or part.stop * self._rate > first + 1
                for part in result._removed
            ):
                curves = [(x, FAINT, "before cleaning"), (cleaned, DATA, "after cleaning")]
        marks = [part.frequency for part in result._removed if part.kind in ("tone", "line")]
        for values, colour, label in curves or [(x, DATA, "")]:
            padding = min(4 * len(values), max(len(values), 2**16))
            f, z = spectra.spectrum(
                values - np.isrealobj(values) * values.mean(), self._rate, size=padding
            )
            shown = (f > 0) | np.iscomplexobj(x)
            if zoomed:
                reach = _ZOOM * (1 / (np.pi * result.t2_star) + self._rate / len(x))
                gaps = np.abs(np.array(marks) - result.frequency)
                reach = max([reach, *(1.2 * gaps[gaps < 8 * reach])])
                shown &= np.abs(f - result.frequency) < reach
            unit, size = _units.frequency_unit(np.abs(f[shown]).max())
            kept = extremes(sizes := np.abs(z[shown]))
            ax.plot(f[shown][kept] / size, sizes[kept], color=colour, linewidth=0.8, label=label)
        if sizes.any():
            ax.set_yscale("log")
            ax.set_ylim(bottom=max(np.quantile(sizes, 0.02) / 2, sizes.max() * 1e-7))
        ax.set(xlabel=f"frequency ({unit})", ylabel="size of the spectrum", xlim=ax.get_xlim())
        ax.ticklabel_format(axis="x", useOffset=False)
        ax.locator_params(axis="x", nbins=5)
        for number, frequency in enumerate(marks):
            ax.plot(
                frequency / size,
                0.97,
                "v",
                color=ASIDE,
                transform=ax.get_xaxis_transform(),
                label="removed" * (not number),
            )
        if result.ok:
            ax.axvline(result.frequency / size, color=FIT, linestyle=":", linewidth=1)
        if curves or marks:
            ax.legend(fontsize="small", loc="best")

    def phase(self, ax: Any, residuals: Any) -> None:
        """The phase less its linear part, unless `ax` is None, and what the fit leaves of it.

        For a method that fits no phase points, they come from the default one in the same window.
        """
        result = self.result
        unit, size = _units.time_unit(result.window[1] if result.ok else 1.0)
        for panel, label in ((ax, "phase − linear part"), (residuals, "residual of the phase")):
            if panel is not None:
                panel.set(xlabel=f"time after the pulse ({unit})", ylabel=f"{label} (mrad)")
        if not result.ok:
            return
        trace = self._plan.trace(self._raw)
        fitted_here = len(trace[1]) > 0
        if not fitted_here:
            near = {
                "t0": self._t0,
                "window": result.window,
                "band": self._extractor._given.get("band"),
            }
            plan = prepare(self._raw, self._rate, near)[0]._plan(np.iscomplexobj(self._raw))
            trace = plan.trace(self._raw)
        tuning, times, _, angles, fitted, sigma = trace
        if len(times) == 0:
            return
        t = times / self._rate - self._t0
        linear = result.phase + 2 * np.pi * (result.frequency * t - tuning * times)
        linear += 2 * np.pi * np.round((angles[0] - linear[0]) / (2 * np.pi))
        model = fitted if fitted_here else linear
        # A fit may run on through the zeros of the envelope, where there is no phase to show.
        clear = sigma < max(_LARGEST_SIGMA, 3 * sigma.min())
        angles, sigma = np.where(clear, angles, np.nan), np.where(clear, sigma, 0)
        if ax is not None:
            ax.plot(t / size, 1e3 * (angles - linear), ".", color=DATA, label="smoothed phase")
            ax.plot(t / size, 1e3 * np.where(clear, model - linear, np.nan), color=FIT, label="fit")
            ax.legend(fontsize="small")
        residuals.errorbar(
            t / size, 1e3 * (angles - model), 1e3 * sigma, fmt=".", color=DATA, ecolor=FAINT
        )
        residuals.axhline(0, color=FIT)
        if np.isfinite(result.chi2):
            residuals.set_title(f"χ²/ν = {result.chi2:.1f}/{result.ndf}", fontsize="medium")


def points(ax: Any, places: Array, values: Array, errors: Array | None, flags: Array) -> None:
    """Those without a flag set the scale. A flagged one beyond it is a triangle at the edge."""
    known, is_dense = np.isfinite(values), len(values) > MOST_POINTS
    good, flagged = known & (flags == 0), known & (flags != 0)

    def draw(chosen: Array, colour: str, label: str) -> None:
        if chosen.any():
            bars = None if errors is None or is_dense else errors[chosen]
            style = {"fmt": ".", "color": colour, "ecolor": FAINT, "rasterized": is_dense}
            ax.errorbar(places[chosen], values[chosen], bars, label=label, **style)

    draw(good, DATA, "no flag")
    low, high = ax.set_ylim(ax.get_ylim()) if good.any() else (-np.inf, np.inf)
    draw(flagged, FIT, "flagged")
    for chosen, height, mark, colour, label in (
        (flagged & (values > high), 0.97, "^", FIT, ""),
        (flagged & (values < low), 0.03, "v", FIT, ""),
        (~known, 0.03, "x", "black", "no value"),
    ):
        if chosen.any():
            edge = np.full(chosen.sum(), height)
            ax.plot(
                places[chosen],
                edge,
                mark,
                color=colour,
                transform=ax.get_xaxis_transform(),
                label=label,
            )
    ax.ticklabel_format(axis="y", useOffset=False)


def extremes(values: Array) -> Array:
    """The indices that keep a long curve's outline."""
    block = len(values) // (MOST_POINTS // 8)
    if block < 3:
        return np.arange(len(values))
    rows = values[: len(values) // block * block].reshape(-1, block)
    return np.sort(
        np.ravel(np.arange(len(rows)) * block + [rows.argmin(axis=1), rows.argmax(axis=1)])
    )

"""Samples in, frequency ± error out."""

from __future__ import annotations

import functools
import inspect
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _checks, _core, _lazy
from ._checks import SHORTEST_RECORD, Array
from ._noise import Noise, as_noise, density_table
from ._probes import laid_out
from ._recording import Recording, unpacked
from ._result import Result, as_flag, joined, result_of
from ._template import Template, as_templates


class Extractor:
    """A plan for records of one length: `Extractor(4096, 1e6)(samples)`.

    It may be shared between threads, and it pickles. Units are seconds and hertz. An option that
    the method cannot honour is an error.

    Parameters
    ----------
    length, sample_rate
        Of each record.
    t0
        The time of the pulse, after the first sample. By default, the signal's onset. An array
        gives one for each record of a stack, with NaN where it is unknown.
    method
        "hilbert", "baseband", "adaptive", "integral", "damped_sine" or "zero_crossing".
    template
        A `Template` to fit in place of a method, or one for each row of the stack's last axis.
        A row whose entry is None gets the default method.
    order
        The highest odd power of the phase polynomial, 1 to 9, or "auto".
    window
        `(start, stop)` of the samples to fit, after the pulse. By default it is found, and so
        is a stop of None.
    threshold
        A found window ends where the envelope has fallen to this share of its start.
    band
        `(low, high)`, where to look for the line.
    smooth
        "signal" averages before taking the angle, "phase" after it, "none" not at all.
    fit
        "covariance", "diagonal" or "unweighted".
    noise
        The σ of white noise per sample and channel, a 2-D array with one noise-only record a
        row, a `Recording` of such records, or a `Noise`. By default it is estimated from each
        record.
    smooth_width, smooth_passes
        The moving average. A width of 0.75 periods or more is rounded to whole periods.
    downsample
        Samples between fitted points. By default, one smoothing width.
    bias_correction
        Removes the bias of the method "integral".
    effort
        "full" takes out whatever would move the frequency. "quick" is for real-time use: it takes
        a bounded time, enough for a few steady tones, and flags a record that needs more.
    axis, workers
        As in `scipy.fft`. The results do not depend on `workers`.
    """

    def __init__(
        self,
        length: int,
        sample_rate: float,
        *,
        t0: float | Array | None = None,
        method: str = "hilbert",
        order: int | str = 5,
        window: tuple[float, float | None] | Array | None = None,
        threshold: float = 0.7,
        band: tuple[float, float] | Array | None = None,
        smooth: str = "signal",
        fit: str = "covariance",
        noise: float | Array | Noise | Recording | None = None,
        smooth_width: float | None = None,
        smooth_passes: int = 3,
        downsample: int | None = None,
        bias_correction: bool = False,
        template: Template | Sequence[Template | None] | None = None,
        axis: int = -1,
        workers: int | None = 1,
        effort: str = "full",
    ) -> None:
        given = locals()
        self._given = {
            name: given[name]
            for name, default in option_defaults().items()
            if type(given[name]) is not type(default) or given[name] != default
        }
        self._length = _checks.integer("length", length, 0, 2**62)
        self._rate = _checks.rate(sample_rate)
        self._axis = _checks.integer("axis", axis, -64, 63)
        self._threads = _checks.threads(workers)
        self._noise = as_noise(noise, self._rate)
        if not isinstance(bias_correction, bool | np.bool_):
            raise TypeError(_checks.bad("bias_correction", bias_correction, "use True or False"))
        values: dict[str, float] = {
            "method": _choice("method", method),
            "smooth": _choice("smooth", smooth),
            "fit": _choice("fit", fit),
            "effort": _choice("effort", effort),
            "order": _order(order),
            "threshold": _checks.number("threshold", threshold),
            "smooth_passes": _checks.integer("smooth_passes", smooth_passes, 1, 6),
            "bias_correction": int(bias_correction),
        }
        self._t0s = None if t0 is None or np.ndim(t0) == 0 else _pulse_times(t0)
        if t0 is not None and self._t0s is None:
            values["t0"] = _checks.number("t0", t0, "give seconds after the first sample")
        if window is not None:
            fix = "give (start, stop) in seconds after the pulse"
            values["window_start"], values["window_stop"] = _checks.pair(
                "window", window, fix, open_end=True
            )
        if band is not None:
            fix = "give (low, high) in hertz"
            values["band_low"], values["band_high"] = _checks.pair("band", band, fix)
        if smooth_width is not None:
            values["smooth_width"] = _checks.positive("smooth_width", smooth_width)
        if downsample is not None:
            values["downsample"] = _checks.integer("downsample", downsample, 1)
        if self._noise is not None and self._noise.sigma is not None:
            values["noise_sigma"] = self._noise.sigma
        self._values = values
        listed = as_templates(template)
        self._templates = tuple(filter(None, listed))
        self._one_template = not listed or isinstance(template, Template)
        # Each probe's place among the templates, or -1 if it has none.
        has_one = np.array([each is not None for each in listed], bool)
        self._places = np.where(has_one, np.cumsum(has_one) - 1, -1).astype(np.int32)
        if "noise" in self._given:  # records of noise need not be kept
            self._given["noise"] = self._noise
        self._plans: dict[bool, _core.Plan] = {}
        self._plain: Extractor | None = None  # for the probes that have no template
        # Whether the records are I/Q is known only when they come; a negative band says so now.
        iq = self._templates[0].iq if self._templates else values.get("band_low", 0) < 0
        _core.check_options(self._options(iq), bool(self._templates))
        if self._templates:
            self._plan(iq)  # refuses a template of another length or rate

    def __call__(self, samples: Any) -> Result:
        """Measures one record, a stack of them, a `Recording`, or a list of those."""
        if (
            type(samples) is np.ndarray
            and samples.ndim == 1
            and self._axis == -1
            and self._t0s is None
            and self._one_template
        ):
            return self._one(samples)
        if isinstance(samples, Recording):
            t0s = self._pulse_of(samples)
            is_plain = t0s is None and type(samples.samples) is np.ndarray
            result = self(samples.samples) if is_plain else self._stack(samples.samples, t0s)
            return laid_out(result, samples)
        if _are_recordings(samples):
            if self._t0s is not None or not self._one_template:
                own = [self._pulse_of(recording) for recording in samples]
                t0s = (
                    self._t0s
                    if self._t0s is not None or own[0] is None
                    else np.array(own, float).reshape(-1, *[1] * (samples[0].samples.ndim - 1))
                )
                return self._stack([recording.samples for recording in samples], t0s)
            return _in_one_stack([self._stack(r.samples, self._pulse_of(r)) for r in samples])
        return self._stack(samples, self._t0s)

    def __repr__(self) -> str:
        options = (f", {name}={_checks.brief(value)}" for name, value in self._given.items())
        return f"Extractor({self._length}, {self._rate!r}{''.join(options)})"

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_plans": {}}

    def _one(self, samples: Array) -> Result:
        parts, removed = self._plan(samples.dtype.kind == "c").one(samples, False)
        result = result_of(parts)
        result.flags, result._parts_removed = as_flag(result.flags), removed
        return result

    def _stack(self, samples: Any, t0s: Array | None) -> Result:
        lazy = _lazy.is_lazy(samples)
        array = samples if lazy else _checks.numeric("samples", samples)
        records = _checks.along_last("samples", array, self._axis, SHORTEST_RECORD)
        measure = functools.partial(self._block, t0s)
        if not lazy:
            return measure(records, records.shape[:-1], ())
        nothing = np.empty((0, records.shape[-1]), records.dtype)
        self._plan(records.dtype.kind == "c").many(nothing, None, None, 1)  # bad arguments fail now
        return _lazy.extract_blocks(measure, records)

    def _block(
        self, t0s: Array | None, records: Array, shape: tuple[int, ...], place: tuple[slice, ...]
    ) -> Result:
        """Of the records at this place in a stack of this shape."""
        places = None
        if not self._one_template:
            if shape[-1:] != self._places.shape:
                raise ValueError(
                    f"template has {len(self._places)} entries, and the stack has shape "
                    f"{shape}; give one Template, or one for each row of the stack's last axis"
                )
            places = np.broadcast_to(self._places, shape)[place]
            if t0s is None and "t0" not in self._values:
                t0s = np.array(np.nan)  # each template's own
        if t0s is not None:
            t0s = _checks.spread_over("t0", t0s, shape)[place]
        if records.ndim == 1:
            result = self._block(t0s, records[None], (1,), ())[0]
            if result.ok and (result._notes or result.flags):  # only `_one` lists what it removed
                t0 = self._values.get("t0") if t0s is None or np.isnan(t0s) else float(t0s)
                alone = Extractor(self._length, self._rate, **{**self._given, "axis": -1, "t0": t0})
                result._parts_removed = alone._one(np.asarray(records))._parts_removed
            return result
        columns = self._many(np.asarray(records), t0s, places)
        if np.ma.is_masked(records):
            masked = np.ma.getmaskarray(records).any(axis=-1)
            filled = np.ma.filled(records[masked].astype(np.result_type(records, float)), np.nan)
            own = (None if values is None else values[masked] for values in (t0s, places))
            again = self._many(filled, next(own), next(own))
            for column, values in zip(columns, again, strict=True):
                column[masked] = values
        return result_of(columns)

    def _many(self, records: Array, t0s: Array | None, places: Array | None) -> tuple[Array, ...]:
        """The core passes over a record whose place is negative."""
        iq = records.dtype.kind == "c"
        columns = self._plan(iq).many(records, t0s, places, self._threads)
        if places is not None and (lacking := places < 0).any():
            if self._plain is None:
                options: dict[str, Any] = self._given | {"template": None}
                self._plain = Extractor(self._length, self._rate, **options)
            others = self._plain._plan(iq).many(records, t0s, lacking - 1, self._threads)
            for column, values in zip(columns, others, strict=True):
                column[lacking] = values[lacking]
        return columns

    def _pulse_of(self, recording: Recording) -> Array | None:
        """The pulse times that a Recording is measured with, if they are not the plan's."""
        tolerance = max(5 * recording.rate_error, 1e-12)
        if abs(recording.sample_rate / self._rate - 1) > tolerance:
            raise ValueError(
                f"the Recording's sample_rate is {recording.sample_rate}, but this Extractor's is "
                f"{self._rate}; make one for that rate, or pass recording.samples"
            )
        own = self._values.get("t0", self._t0s)
        if recording.t0 is None or own is None:
            return self._t0s if recording.t0 is None else np.asarray(recording.t0, float)
        if np.any(np.abs(own - recording.t0) * self._rate > 0.01):
            warnings.warn(
                f"the Recording has t0={recording.t0}, but this Extractor's t0 is used; leave "
                "that out to use each Recording's own, or pass recording.samples",
                stacklevel=3,
            )
        return self._t0s

    def _options(self, iq: bool) -> _core.Options:
        options = _core.Options(self._length, self._rate)
        for name, value in {**self._values, "iq": int(iq)}.items():
            setattr(options, name, value)
        return options

    def _plan(self, iq: bool) -> _core.Plan:
        if iq not in self._plans:
            files = [template._bytes for template in self._templates]
            self._plans[iq] = _core.Plan(self._options(iq), *density_table(self._noise, iq), files)
        return self._plans[iq]


def extract(samples: Any, sample_rate: float | None = None, **options: Any) -> Result:
    """Measures the frequency of one record, or of each in a stack.

    Parameters
    ----------
    samples
        Real or complex (I/Q) numbers of any type and layout, a Dask array, a `Recording`, or a list
        of Recordings, which may differ in length, rate and `t0`.
    sample_rate
        In hertz. A `Recording` brings its own, and its `t0`; values given here come first.
    **options
        Those of `Extractor`.

    Examples
    --------
    >>> t = np.arange(4096) / 1e6
    >>> result = extract(np.exp(-t / 3e-3) * np.cos(2 * np.pi * 51_234.5 * t), 1e6)
    >>> round(result.frequency, 1)
    51234.5
    """
    if _are_recordings(samples):
        t0 = options.pop("t0", None)
        t0s = (
            [t0] * len(samples)
            if np.ndim(t0) == 0
            else _checks.spread_over("t0", _pulse_times(t0), (len(samples),))
        )
        template = options.pop("template", None)
        by_probe = isinstance(template, list | tuple) and samples[0].samples.ndim == 1
        if by_probe and len(template) != len(samples):
            raise ValueError(
                f"template has {len(template)} entries for {len(samples)} Recordings; give one each"
            )
        templates = template if by_probe else [template] * len(samples)
        return _in_one_stack(
            [
                extract(r, sample_rate, t0=None if t != t else t, template=own, **options)
                for r, t, own in zip(samples, t0s, templates, strict=True)
            ]
        )
    extractor, array = prepare(samples, sample_rate, options)
    result = laid_out(extractor(array), samples)
    if isinstance(samples, Recording) and sample_rate is None and not _lazy.is_lazy(array):
        message = time_base_warning(samples.rate_error, result)
        if message:
            warnings.warn(message, stacklevel=2)
    return result


def prepare(
    samples: Any, sample_rate: float | None, options: dict[str, Any]
) -> tuple[Extractor, Any]:
    """The plan and the array for a call of `extract`."""
    unknown = sorted(options.keys() - option_defaults().keys())
    if unknown:
        raise TypeError(f"{unknown[0]} is not an option; use {', '.join(option_defaults())}")
    if not isinstance(samples, Recording) and not _lazy.is_lazy(samples):
        samples = _checks.numeric("samples", samples)
    samples, rate, t0 = unpacked(samples, sample_rate, options.get("t0"))
    array = samples if _lazy.is_lazy(samples) else _checks.numeric("samples", samples)
    axis = options.get("axis", -1)
    length = _checks.along_last("samples", array, axis, SHORTEST_RECORD).shape[-1]
    if length != length:
        raise ValueError("samples has chunks of unknown size; call its compute_chunk_sizes() first")
    return Extractor(length, rate, **{**options, "t0": t0}), array


@functools.cache
def option_defaults() -> dict[str, Any]:
    parameters = inspect.signature(Extractor).parameters.values()
    return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}


def time_base_warning(rate_error: float, result: Result) -> str | None:
    if not rate_error or not np.any(rate_error * np.abs(result.frequency) > result.error):
        return None
    return (
        f"the file's time base is rounded to {rate_error * 1e6:.2g} ppm, which is more than the "
        "error bar; give the exact sample_rate"
    )


def _are_recordings(samples: Any) -> bool:
    if (
        not isinstance(samples, list | tuple)
        or not samples
        or not isinstance(samples[0], Recording)
    ):
        return False
    if not all(isinstance(item, Recording) for item in samples):
        raise TypeError("samples mixes Recordings with other things; give only Recordings")
    return True


def _in_one_stack(results: list[Result]) -> Result:
    shapes = sorted({np.shape(result.ok) for result in results})
    if len(shapes) > 1:
        raise ValueError(
            f"the Recordings hold stacks of shapes {shapes[0]} and {shapes[1]}; pass each alone"
        )
    return joined([result.compute() for result in results])


def _pulse_times(t0: Any) -> Array:
    times = _checks.unmasked("t0", t0)
    if times.dtype.kind == "c" or np.isinf(times).any():
        raise ValueError(_checks.bad("t0", t0, "give seconds after the first sample, or NaN"))
    return times.astype(float)


def _choice(name: str, value: Any) -> int:
    choices = _core.choices[name]
    if not isinstance(value, str) or value not in choices:
        raise ValueError(_checks.bad(name, value, f"use one of {', '.join(map(repr, choices))}"))
    return choices[value]


def _order(order: Any) -> int:
    if not isinstance(order, str):
        return _checks.integer("order", order, 1, 9)
    if order != "auto":
        raise ValueError(_checks.bad("order", order, "use 1, 3, 5, 7, 9 or 'auto'"))
    return _core.order_auto


def _show_the_options() -> None:
    """Makes help(extract) list and explain them, without the types that would bury them."""
    own = list(inspect.signature(extract).parameters.values())[:2]
    options = list(inspect.signature(Extractor).parameters.values())[2:]
    extract.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [parameter.replace(annotation=parameter.empty) for parameter in own + options]
    )
    if extract.__doc__ and Extractor.__doc__:  # python -OO drops them
        text = inspect.cleandoc(Extractor.__doc__).partition("    Of each record.\n")[2]
        stub = "**options\n    Those of `Extractor`."
        extract.__doc__ = inspect.cleandoc(extract.__doc__).replace(stub, text)


_show_the_options()

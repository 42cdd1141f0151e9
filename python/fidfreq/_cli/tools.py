"""The small commands: info, simulate, spectrum, denoise and study."""

import argparse
import contextlib
import math
import re
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _units, plot, spectra, uncertainty
from .. import denoise as denoising
from .. import simulate as simulating
from .._atomic import is_stream, replacing
from .._files import Source, open_source
from .._recording import Recording
from .._template import Template
from . import inputs, pictures
from .arguments import fit_options, given, reading_options
from .extract import checked_job
from .messages import UsageError, complain, describe, one_line, usage
from .output.guard import SIMULATED, protect
from .output.printing import show
from .output.text import as_text

_WORDS = {
    "true": True,
    "false": False,
    "none": None,
    "inf": math.inf,
    "fixed": simulating.FIXED_PROBE,
    "trolley": simulating.TROLLEY_PROBE,
}


def info(args: argparse.Namespace) -> int:
    status, reading = 0, reading_options(args)
    for file in inputs.expand(args.files):
        try:
            with open_source(file, **reading) as source:
                facts = _facts(source)
        except (OSError, ValueError, ImportError, MemoryError) as error:
            complain(error)
            status = 1
            continue
        print(one_line(file), *(f"  {n + ':':13}{one_line(value)}" for n, value in facts), sep="\n")
    return status


def _facts(source: Source) -> list[tuple[str, str]]:
    base, array = source.time_base, next(iter(source.channels.values()))
    rate = "unknown; give --sample-rate"
    if base is not None:
        rounding = f", rounded to {base.error * 1e6:.2g} ppm" if base.error else ""
        rate = f"{base.sample_rate:.12g} Hz ({base.source}{rounding})"
    return [
        ("format", source.contents.format),
        ("channels", ", ".join(source.contents.names) or "one"),
        (
            "records",
            f"{math.prod(source.shape[:-1])} of {source.shape[-1]} samples, {array.dtype.name}",
        ),
        *(
            (name.replace("_", " ") + "s", f"from {values[0]:.15g} to {values[-1]:.15g}")
            for name, values in source.labels().items()
        ),
        ("sample rate", rate),
        *(("because", describe(reason)) for reason in source.reasons),
        (
            "t0",
            "unknown; the signal's onset will be used"
            if source.t0 is None
            else f"{source.t0:.9g} s",
        ),
        *(("note", describe(note)) for note in source.contents.notes),
    ]


def simulate(args: argparse.Namespace) -> int:
    protect(args, [])
    suffix = args.output.suffix.lower() or ".csv" * is_stream(args.output)
    if suffix not in (".npz", ".npy", ".csv"):
        raise UsageError(f"-o is {args.output}; end it in .npz, .npy or .csv")
    with usage():
        usual = 50e3 if args.cycles is None else 250e3
        settings = {"frequency": usual, **given(args, ("frequency", "noise", "seed"))}
        settings |= _settings(args.set)
        if args.cycles is not None:
            if args.probes is not None or args.count is not None:
                raise UsageError("--cycles makes one stream; leave out --probes and --count")
            made = simulating.stream(args.cycles, **settings)
        elif args.probes is not None:
            if suffix == ".csv":
                raise UsageError("a table cannot hold a run of probes; end -o in .npz or .npy")
            made = simulating.run(args.count or 1000, args.probes, **settings)
        else:
            made = simulating.standard(**{"count": args.count, **settings})
    pulse: dict[str, Any] = {} if made.t0 is None else {"t0": made.t0}
    with replacing(args.output) as temporary, temporary.open("w+b") as file:
        if suffix == ".npy":
            np.save(file, made.samples)
            file.write(SIMULATED)
        elif suffix == ".npz":
            np.savez(file, samples=made.samples, sample_rate=made.sample_rate, **pulse)
            with zipfile.ZipFile(file, "a") as archive:
                archive.comment = SIMULATED
        else:
            rows = np.atleast_2d(made.samples)
            parts = {"I": rows.real, "Q": rows.imag} if np.iscomplexobj(rows) else {"signal": rows}
            columns = {
                "time (s)": np.round(
                    np.arange(rows.shape[1]) - (made.t0 or 0) * made.sample_rate, 9
                )
                / made.sample_rate
            }
            columns |= {
                name + str(i) * (len(rows) > 1): part[i]
                for i in range(len(rows))
                for name, part in parts.items()
            }
            title = f"# simulated; true frequency {settings['frequency']} Hz\n"
            file.write((title + as_text(columns, "csv")).encode())
    complain(
        f"{args.output}: simulated at {settings['frequency']} Hz; sample rate "
        f"{made.sample_rate:g} Hz" + "".join(f", t0 {t0:g} s" for t0 in pulse.values())
    )
    return 0


def spectrum(args: argparse.Namespace) -> int:
    _check_outputs(args)
    recording = _one_record(args, reading_options(args))
    with usage():
        frequencies, values = spectra.spectrum(
            recording.samples,
            recording.sample_rate,
            size=args.size,
            line_broadening=args.line_broadening,
        )
    if args.autophase:
        # A known delay comes out first, since it may be many turns.
        values = spectra.phase_correct(
            values, 0, spectra.delay_phase(-(recording.t0 or 0), recording.sample_rate)
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            p0, p1 = spectra.autophase(
                values if np.iscomplexobj(recording.samples) else values * (frequencies > 0)
            )
        if np.isnan(p0):
            raise ValueError(
                f"{args.file}: no line stands out, or no phase suits all; leave out --autophase"
            )
        values = spectra.phase_correct(values, p0, p1)
    show({"frequency": frequencies, "real": values.real, "imag": values.imag}, "csv", args.output)
    if args.plot:
        with pictures.figure(args.plot, 1, 1) as ax:
            ax.plot(frequencies, values.real if args.autophase else np.abs(values), linewidth=0.7)
            ax.set(xlabel="frequency (Hz)", ylabel="real part" if args.autophase else "size")
    return 0


def denoise(args: argparse.Namespace) -> int:
    _check_outputs(args)
    if args.method == "pcw" and args.phase_step is None:
        raise UsageError("--method pcw needs the pulse phases; give --phase-step")
    with (
        open_source(args.file, **reading_options(args)) as source,
        tempfile.TemporaryFile() as scratch,
    ):
        rate, length = source.require_time_base().sample_rate, source.shape[-1]
        count = math.prod(source.shape[:-1]) * len(source.channels)
        scans = np.memmap(
            scratch, complex, "w+", shape=(count, max(args.size or 0, length))
        )  # may exceed memory
        done = 0
        for array in source.channels.values():
            for _, size, index in source.chunks():
                records = array.fetch(index).reshape(size, length)
                frequencies, scans[done : done + size] = spectra.spectrum(
                    records, rate, size=args.size, line_broadening=args.line_broadening
                )
                done += size
        phases = np.radians(args.phase_step or 0.0) * np.arange(count)
        result = (denoising.pcw if args.method == "pcw" else denoising.psdw)(scans, phases)
    columns = {
        "frequency": frequencies,
        "real": result.spectrum.real,
        "imag": result.spectrum.imag,
        "weight": result.weight,
    }
    show(
        {
            **columns,
            "accumulated_real": result.accumulated.real,
            "accumulated_imag": result.accumulated.imag,
        },
        "csv",
        args.output,
    )
    if args.plot:
        with pictures.figure(args.plot, 2, 1) as axes:
            plot.denoised(frequencies, result, axes=axes)
    return 0


def study(args: argparse.Namespace) -> int:
    if args.file is None:
        show(_simulated_study(args), args.format)
        return 0
    if args.scan or args.set or given(args, ("count", "seed", "frequency")):
        raise UsageError(
            "--scan, --set, --count, --seed and --frequency are for simulations; leave out FILE"
        )
    job = checked_job(args)
    if isinstance(job.fitting.get("template"), dict):
        raise UsageError("--template holds several probes' templates; give one probe's")
    recording = _one_record(args, job.reading)
    found = uncertainty.spread(recording, **job.fitting)
    show(found.table, args.format)
    summary = [f"result: {found.result}", f"spread over the accepted rows: {found.spread:.2g} Hz"]
    with contextlib.suppress(TypeError, ValueError):  # they need a real record of some cycles
        shape = uncertainty.diagnostics(recording, **job.fitting)
        summary += [
            f"{name}: {values[0]:.6g} at the window's start, {values[-1]:.6g} at its end"
            for name, values in zip(
                ("baseline", "positive amplitude", "negative amplitude"), shape[1:4], strict=True
            )
        ]
        summary.append(
            "harmonics 2 to 5: "
            + ", ".join(f"{size:.2g}" for size in np.median(shape.harmonics, axis=0))
        )
    print(*summary, sep="\n", file=sys.stdout if args.format == "table" else sys.stderr)
    return 0


def _simulated_study(args: argparse.Namespace) -> dict[str, list[Any]]:
    with usage():
        fixed = {**fit_options(args), **reading_options(args), **_settings(args.set)}
        fixed |= given(args, ("count", "seed"))
        if args.noise is not None:
            fixed["noise"] = inputs.load_noise(args.noise, reading_options(args))
        if args.template is not None:
            fixed["template"] = Template.load(args.template)
        if args.frequency is not None:
            fixed["frequency"] = (0.8 * args.frequency, 1.2 * args.frequency)
        scan = {
            name: [_value(name, word) for word in text.split(",")]
            for name, text in map(_assignment, args.scan)
        }
        table = uncertainty.study(scan, **fixed)
    if "probe" in table:
        table["probe"] = [
            next(word for word, value in _WORDS.items() if value is probe)
            for probe in table["probe"]
        ]
    return table


def _assignment(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not value:
        raise UsageError(f"{text!r} has no value; write NAME=VALUE")
    return name.strip().replace("-", "_"), value


def _settings(texts: Sequence[str]) -> dict[str, Any]:
    return {name: _value(name, text) for name, text in map(_assignment, texts)}


def _value(name: str, text: str) -> Any:
    """A number with any unit, a word, or several of them between colons."""
    if name == "tones":
        return [_value("", tone) for tone in text.split(",")]
    if ":" in text or name == "harmonics":
        return tuple(_value("", part) for part in re.split("[:,]", text))
    if re.fullmatch(r"[-+]?\d+", text):
        return int(text)
    for kind in ("time", "frequency"):
        with contextlib.suppress(ValueError):
            return _units.quantity(text, kind)
    return _WORDS.get(text.lower(), text)


def _check_outputs(args: argparse.Namespace) -> None:
    protect(args, [args.file])
    if args.plot:
        pictures.check(args.plot)


def _one_record(args: argparse.Namespace, reading: dict[str, Any]) -> Recording:
    with open_source(args.file, **reading) as source:
        count, (name, *others) = math.prod(source.shape[:-1]), source.channels
        if others:
            raise ValueError(
                f"it has the channels {list(source.channels)}; choose one with `channel`"
            )
        if not 0 <= (args.record or 0) < count or (args.record is None and count > 1):
            raise ValueError(f"it has {count} records; choose one with `record`, counting from 0")
        for note in source.contents.notes:
            complain(f"{args.file}: {note}")
        return Recording(
            source.record(name, args.record or 0), source.require_time_base().sample_rate, source.t0
        )

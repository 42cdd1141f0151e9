"""What is timed, and against what. Records are simulated, with noise, at varied frequencies."""

import concurrent.futures
import contextlib
import functools
import hashlib
import io
import tempfile
import timeit
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import ducc0
import numpy as np
import pyfftw
from scipy import optimize, signal

import fidfreq
import instruments
from fidfreq import denoise, dsp, reference, simulate
from fidfreq._cli import main

RATE, PULSE = 1e6, 300e-6
MEASURED = Path(__file__).parents[2] / "shared/data/measured"
BASEBAND = {"method": "baseband", "band": (30e3, 70e3)}


class Work(NamedTuple):
    run: Callable[[], Any]
    records: int


class Case(NamedTuple):
    """The figure is the work's time a record over the baseline's; or its inverse, if `faster`."""

    name: str
    work: Callable[[], Work]
    baseline: Callable[[], Work]
    faster: bool = False


@functools.lru_cache(2)
def records(length: int = 4096, count: int | None = None) -> np.ndarray:
    """The standard signal, with its decay stretched to the length. A batch exceeds the caches."""
    stretch = max(length // 4096, 1) if length > 8192 else 1
    frequencies = np.random.default_rng(0).uniform(40e3, 60e3, count or max(2**23 // length, 2))
    shape = {"gradient": 0.3 / stretch, "curvature": 0.005 / stretch, "t2": 40e-3 * stretch}
    if length > 100_000:  # a line shape of this length takes long to sum
        shape = {"line": None, "t2": length / RATE}
    return simulate.standard(frequencies, length=length, noise=0.0016, seed=1, **shape).samples


def _probe(rng: np.random.Generator, shots: int, live: bool) -> np.ndarray:
    frequency, size = rng.uniform(35e3, 65e3), rng.uniform(3e3, 14e3)
    leak = (frequency * rng.uniform(0.8, 1.2), size * rng.uniform(0.3, 2), rng.uniform(3e-6, 5e-6))
    return simulate.standard(
        frequency + rng.uniform(-200, 200, shots),
        gradient=rng.uniform(0, 2),
        curvature=rng.uniform(-5e-3, 5e-3),
        amplitude=size * live,
        harmonics=(rng.uniform(0, 0.03),),
        dead_time=0,
        transient=leak if live else None,
        pulse=1e-5,
        noise=size / np.exp(rng.uniform(np.log(300), np.log(2000))),
        noise_cutoff=rng.uniform(80e3, 150e3),
        pedestal=rng.uniform(31e3, 35e3),
        adc_step=1,
        seed=rng,
    ).samples.astype("u2")


@functools.cache
def events(live: bool = True) -> np.ndarray:
    """Realistic records, as 64 events of 32 probes: 16 bits with a pedestal, the pulse's leak, a
    harmonic and low-pass noise, in gradients of up to 2 ppm/mm. Dead probes give only noise."""
    rng = np.random.default_rng(0)
    return np.stack([_probe(rng, 64, live) for _ in range(32)], axis=1)


def fftw(length: int = 4096) -> Work:
    """The unit: a planned forward and inverse real transform, in the cache."""
    x, spectrum = pyfftw.empty_aligned(length), pyfftw.empty_aligned(length // 2 + 1, complex)
    plan = functools.partial(
        pyfftw.FFTW, planning_timelimit=15
    )  # a million samples would take minutes
    plans = plan(x, spectrum), plan(spectrum, x, direction="FFTW_BACKWARD")
    x[:] = 0
    count = max(2**23 // length, 2)
    return Work(lambda: [plan.execute() for _ in range(count) for plan in plans], count)


def batch(length: int = 4096, dtype: str = "f8", **options: Any) -> Work:
    x = (records(length) * 8000).astype(dtype)
    return Work(functools.partial(fidfreq.Extractor(length, RATE, t0=PULSE, **options), x), len(x))


def realistic(live: bool = True, t0: float | None = PULSE, **options: Any) -> Work:
    x = events(live)
    return Work(
        functools.partial(fidfreq.Extractor(4096, RATE, t0=t0, **options), x), x[..., 0].size
    )


def templated() -> Work:
    probes = events().swapaxes(0, 1)
    return realistic(template=[fidfreq.Template.learn(x, RATE, t0=PULSE) for x in probes])


def independent(threads: int) -> Work:
    """Threads that share nothing and stay in their caches: what the host itself gives."""

    def loop(_: int) -> bytes:
        return hashlib.pbkdf2_hmac("sha512", b"", b"", 30_000)  # one call, without the GIL

    def run() -> Any:
        with concurrent.futures.ThreadPoolExecutor(threads) as pool:
            return list(pool.map(loop, range(threads)))

    return Work(run, threads)


def with_spurs(*, templated: bool = False, **options: Any) -> Work:
    """Batches of 16-bit records from 32 probes beside a power supply, each with its own plan."""
    calls = []
    for setup in (instruments.draw("weak_spurs", seed) for seed in range(32)):
        shots = setup.shots(64).astype("u2")
        if templated:
            options["template"] = fidfreq.Template.learn(setup.shots(100), RATE, t0=setup.t0)
        calls.append(functools.partial(fidfreq.Extractor(4096, RATE, **options), shots))
    return Work(lambda: [call() for call in calls], 32 * 64)


def run_with_spurs(events: int) -> Work:
    """Of 8 probes beside a power supply."""
    tones = [(20.3e3 * k, size) for k, size in enumerate((0.002, 0.003, 0.001, 0.0006), 1)]
    made = simulate.run(events, 8, tones=tones, noise=0.003, seed=1)
    return Work(functools.partial(fidfreq.run, made), 8 * events)


def calls_on(
    family: str, length: int | None, **options: Any
) -> dict[bool, list[Callable[[], Any]]]:
    """A call for each of 120 records, from 60 set-ups of a family, by whether they are I/Q."""
    calls: dict[bool, list[Callable[[], Any]]] = {False: [], True: []}
    for setup in (instruments.draw(family, seed) for seed in range(60)):
        shots = setup.shots(2)[:, :length]
        extractor = fidfreq.Extractor(shots.shape[-1], setup.sample_rate, **options)
        calls[np.iscomplexobj(shots)] += [functools.partial(extractor, x.copy()) for x in shots]
    return calls


def ranked(families: Iterable[str], share: float, iq: bool = False, **options: Any) -> Work:
    """The record that is slower than this share of the others. Longer ones are cut to 4096."""
    calls = [call for family in families for call in calls_on(family, 4096, **options)[iq]]
    for repeat in (3, 10):  # the second round undoes what the machine's other work did to the first
        calls.sort(
            key=lambda call, repeat=repeat: min(timeit.repeat(call, number=1, repeat=repeat))
        )
    chosen = calls[round(share * (len(calls) - 1))]
    return Work(lambda: [chosen() for _ in range(200)], 200)


def measured_median() -> Work:
    """The median one of the public sets of measured records, which are no part of this project. A
    set of longer records counts as several of 4096 numbers."""
    works = []
    for path in sorted(MEASURED.glob("*.npz")):
        with np.load(path) as file:
            x, rate = file["samples"], float(file["sample_rate"])
            t0 = float(file["t0"]) if "t0" in file else None
        x = np.resize(x, (max(len(x), 8), x.shape[-1]))
        numbers = x.shape[-1] * (1 + np.iscomplexobj(x))
        call = functools.partial(fidfreq.Extractor(x.shape[-1], rate, t0=t0), x)
        works.append(Work(call, round(len(x) * max(numbers / 4096, 1))))
    works.sort(key=lambda work: min(timeit.repeat(work.run, number=1, repeat=3)) / work.records)
    return works[len(works) // 2]


def to_parquet() -> Work:
    """Through the command line, in a process that has already started."""
    folder = tempfile.TemporaryDirectory()
    np.tile(events(), (16, 1, 1)).tofile(f"{folder.name}/adc.bin")
    options = ["--dtype", "uint16", "--record-length", "4096", "--sample-rate", "1MHz"]

    def run() -> None:
        with contextlib.redirect_stderr(io.StringIO()):
            main(["extract", f"{folder.name}/adc.bin", *options, "-o", f"{folder.name}/o.parquet"])

    return Work(run, 16 * events()[..., 0].size)


def echo_train(count: int) -> Work:
    place = np.arange(1000) - 500
    echo = np.exp(-((place / 60) ** 2)) * np.cos(0.4 * place)
    x = np.outer(np.exp(-2 * np.arange(count) / count), echo).ravel()
    x += np.random.default_rng(0).normal(0, 0.02, len(x))
    return Work(functools.partial(fidfreq.echoes, x, RATE), 1)


def scipy_fit(x: np.ndarray) -> Any:
    """What a user would write: the analytic signal's phase, and a line through it."""
    phase = np.unwrap(np.angle(signal.hilbert(x)[:, 400:1900]))
    return np.polyfit(np.arange(1500) / RATE, phase.T, 1)[0] / (2 * np.pi)


def faulty(**faults: Any) -> Work:
    made = simulate.standard(np.linspace(45e3, 55e3, 64), noise=0.0016, seed=1, **faults)
    return Work(functools.partial(fidfreq.Extractor(4096, RATE, t0=PULSE), made.samples), 64)


def one_by_one(function: Callable[[np.ndarray], Any], count: int = 2048) -> Work:
    rows = list(records()[:count])
    return Work(lambda: [function(x) for x in rows], len(rows))


def whole(function: Callable[[np.ndarray], Any]) -> Work:
    return Work(functools.partial(function, records()[:1024]), 1024)


def analytic_into() -> Work:
    return whole(functools.partial(dsp.analytic_signal, out=np.empty((1024, 4096), complex)))


def ducc(x: np.ndarray) -> np.ndarray:
    return ducc0.fft.c2r(ducc0.fft.r2c(x, axes=(1,)), axes=(1,), lastsize=4096, forward=False)


def single_line(method: str, *, ours: bool) -> Work:
    x = simulate.fid(np.linspace(40e3, 60e3, 256), t2=2e-3, noise=0.01, seed=1).samples
    if ours:
        return Work(functools.partial(fidfreq.Extractor(4096, RATE, method=method), x), len(x))
    t = np.arange(4096) / RATE

    def model(t: np.ndarray, a: float, b: float, f: float, t2: float, offset: float) -> np.ndarray:
        angle = 2 * np.pi * f * t
        return np.exp(-t / t2) * (a * np.cos(angle) - b * np.sin(angle)) + offset

    def estimate(y: np.ndarray) -> Any:
        spectrum = np.fft.rfft(y)
        peak, step = np.abs(spectrum).argmax(), RATE / 4096
        if method == "damped_sine":
            size = spectrum[peak] / 1000
            return optimize.curve_fit(model, t, y, (size.real, size.imag, peak * step, 2e-3, 0))
        bounds = ((peak - 1) * step, (peak + 1) * step)
        return optimize.minimize_scalar(
            lambda f: -abs(np.sum(y * np.exp(-2j * np.pi * f * t))), bounds=bounds
        )

    return Work(lambda: [estimate(y) for y in x[::16]], 16)


def denoising(method: str, *, ours: bool) -> Work:
    phases = np.radians(np.arange(1800.0))
    x = np.random.default_rng(0).normal(size=(1800, 8192)).view(complex)

    def plain() -> np.ndarray:
        if method == "psdw":
            total = x.sum(axis=0)
            return total * (1 - np.sqrt(3) * np.angle(x * total.conj()).std(axis=0) / np.pi)
        total = np.einsum("s,sk->k", np.exp(-1j * phases), x)
        sizes, pulse = np.abs(np.angle(x * total.conj())), np.abs(np.angle(np.exp(1j * phases)))
        covariance = np.einsum("s,sk->k", pulse - pulse.mean(), sizes) / len(x)
        return total * np.abs(covariance) / (pulse.std() * sizes.std(axis=0))

    arguments = (x,) if method == "psdw" else (x, phases)
    return Work(functools.partial(getattr(denoise, method), *arguments) if ours else plain, 1)


bind = functools.partial
_REFERENCE = bind(reference.extract, sample_rate=RATE, t0=PULSE, window=(9e-5, 1.58e-3))
_SCIPY = bind(whole, signal.hilbert)
_HARD = ("crosstalk", "near_tone", "burst", "ring")
CASES = [
    Case("spurs: default", with_spurs, fftw),
    Case("spurs: templates", bind(with_spurs, templated=True), fftw),
    Case("spurs: quick", bind(with_spurs, effort="quick"), fftw),
    *([Case("measured: the median set", measured_median, fftw)] if MEASURED.exists() else []),
    Case("plain: default", realistic, fftw),
    Case("plain: default, no t0", bind(realistic, t0=None), fftw),
    Case("plain: baseband with a band", bind(realistic, **BASEBAND), fftw),
    Case("plain: the same, a dead probe", bind(realistic, False, **BASEBAND), fftw),
    Case("run with spurs", bind(run_with_spurs, 400), fftw),
    Case("run: 4000 events over 400", bind(run_with_spurs, 4000), bind(run_with_spurs, 400)),
    Case("plain: templates", templated, fftw),
    Case("plain: adaptive", bind(realistic, method="adaptive"), fftw),
    Case("plain: quick", bind(realistic, effort="quick"), fftw),
    Case("plain: raw file to Parquet", to_parquet, fftw),
    *(
        Case(f"{family}: {name}", bind(ranked, (family,), share), fftw)
        for family in _HARD
        for name, share in (("median", 0.5), ("slowest", 1))
    ),
    *(
        Case(
            f"quick: slowest, {kind}",
            bind(ranked, instruments.FAMILIES, 1, iq, effort="quick"),
            fftw,
        )
        for kind, iq in (("real", False), ("I/Q", True))
    ),
    Case("clean: default, float64", batch, fftw),
    Case(
        "clean: default, one record a call",
        lambda: one_by_one(fidfreq.Extractor(4096, RATE, t0=PULSE)),
        fftw,
    ),
    Case("clean: baseband with a band, int16", bind(batch, dtype="i2", **BASEBAND), fftw),
    *(
        Case(f"clean: default, {n:,} samples", bind(batch, n), bind(fftw, n))
        for n in (16_000, 40_960, 1_000_000)
    ),
    Case("faulty: a ring-down", bind(faulty, dead_time=0, transient=(6e4, 5, 1e-5)), fftw),
    Case("faulty: a spike", bind(faulty, spikes=[(5e-4, 3)]), fftw),
    Case("faulty: a distant tone", bind(faulty, tones=[(9e4, 0.05)]), fftw),
    Case("faulty: a near tone", bind(faulty, tones=[(57e3, 0.05)]), fftw),
    Case("faulty: no signal", bind(faulty, amplitude=0), fftw),
    Case("100 echoes in 100,000 samples", bind(echo_train, 100), bind(fftw, 100_000)),
    Case("1,000 echoes over 100", bind(echo_train, 1000), bind(echo_train, 100)),
    Case("NumPy reference", bind(one_by_one, _REFERENCE, 16), fftw),
    Case("scipy.signal.hilbert and a NumPy fit", bind(whole, scipy_fit), fftw),
    Case("scipy.signal.hilbert alone", _SCIPY, fftw),
    Case("ducc0, forward and inverse alone", bind(whole, ducc), fftw),
    Case("4,093 samples (prime) over 4,096", bind(batch, 4093), batch),
    Case("workers=2 over one worker", bind(realistic, workers=2), realistic, faster=True),
    Case("two independent threads over one", bind(independent, 2), bind(independent, 1), True),
    Case("analytic_signal over SciPy", bind(whole, dsp.analytic_signal), _SCIPY, faster=True),
    Case("analytic_signal with out= over SciPy", analytic_into, _SCIPY, faster=True),
    *(
        Case(
            f"{name} over {other}",
            bind(make, name, ours=True),
            bind(make, name, ours=False),
            faster=True,
        )
        for make, other, names in (
            (single_line, "scipy.optimize", ("integral", "damped_sine")),
            (denoising, "NumPy", ("psdw", "pcw")),
        )
        for name in names
    ),
]

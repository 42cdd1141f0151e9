"""Redraws the results of Hong et al. and Fukazawa et al. in simulation, and prints their numbers.

Usage: python reproduce_papers.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fidfreq
from fidfreq import denoise, dsp, plot, simulate, spectra, uncertainty

RATE, F0, SIGMA = 1e6, 50e3, 0.0016
T = np.arange(4096) / RATE
PERIOD = RATE / F0  # in samples
CLEAN = simulate.standard(iq=True, t0=0, dead_time=0, phase=0).samples
SWEEP = np.linspace(40e3, 60e3, 1000)


def noise(count, length, sigma, **options):
    return simulate.fid(
        count=count, length=length, amplitude=0, noise=sigma, seed=1, **options
    ).samples


def phase_error(x, truth):
    return np.angle(dsp.analytic_signal(x) / truth)


def fig_01_02_line_and_phase_fit(line, wave, fit):
    shape = simulate.FIXED_PROBE.line_shape(lambda z: 61.79 * (300 * z + 5000 * z**2), slices=6000)
    density, edges = np.histogram(shape.offsets - shape.mean, 100, weights=shape.weights)
    line.stairs(density, edges)
    line.set(xlabel="offset (Hz)", ylabel="g")
    print(f"line width {np.sum(density > density.max() / 2) * np.diff(edges)[0]:.0f} Hz")
    wave.plot(1e3 * T, CLEAN.real, lw=0.3)
    wave.plot(1e3 * T[:-50], dsp.envelope(CLEAN.real)[:-50])
    wave.set(xlabel="time (ms)", ylabel="FID and envelope")
    residual = np.unwrap(np.angle(CLEAN)) - 2 * np.pi * F0 * T
    polynomial = dsp.polyfit(T[:2500], residual[:2500], [0, 1, 3, 5, 7])
    fit.plot(1e3 * T[:3000], residual[:3000], label="phase")
    fit.plot(1e3 * T[:2500], polynomial(T[:2500]), "--", label="order 7")
    fit.set(xlabel="time (ms)", ylabel="phase − ω₀t (rad)")
    print(
        "order 7 on the exact phase to 2.5 ms misses by "
        f"{polynomial.coefficients[1] / (2 * np.pi):.3f} Hz"
    )
    for method in ("hilbert", "baseband"):
        worst = uncertainty.study(count=200, method=method)["worst_bias"][0]
        print(f"{method}, order 5 to 70%: worst bias {worst:.4f} Hz")


def fig_03_edge_artifact(ax):
    worst = []
    for frequency in (200 / 4096e-6, 50e3, 204.5 / 4096e-6):
        tones = np.exp(1j * (2 * np.pi * frequency * T + np.linspace(0, np.pi, 30)[:, None]))
        errors = phase_error(tones.real, tones)
        ax.plot(1e3 * T[:400], errors[0, :400], lw=0.8, label=f"{frequency * 4096e-6:.2f} cycles")
        worst.append(np.abs(errors[:, round(2 * RATE / frequency) : 2000]).max())
    ax.set(xlabel="time (ms)", ylabel="phase error (rad)", ylim=(-0.15, 0.15))
    print("edge error two periods in, for 200, 204.8 and 204.5 cycles:", np.round(worst, 4))


def fig_07_ripples(*axes):
    f0, t = 200 / 4096e-6, T[:200]
    angle, beat = 2 * np.pi * f0 * T, 2 * np.pi * (60 / 4096e-6) * T
    cases = {
        "baseline, Eq. 17": (
            np.cos(2 * np.pi * T / 4096e-6),
            -np.sin(angle - 2 * np.pi * T / 4096e-6),
            1,
        ),
        "third harmonic, Eq. 18": (np.cos(3 * angle), np.sin(2 * angle), 1),
        "tone, Eq. 31": (np.cos(angle + beat), np.sin(beat), 200 / 60),
    }
    for ax, (name, (added, expected, periods)) in zip(axes, cases.items(), strict=True):
        ripple = phase_error(np.cos(angle) + 0.03 * added, np.exp(1j * angle))
        smooth = dsp.moving_average(ripple, periods * RATE / f0)
        ax.plot(1e3 * t, ripple[100:300], label="ripple")
        ax.plot(1e3 * t, 0.03 * expected[100:300], ":", label="first order")
        ax.plot(1e3 * t, smooth[100:300], label="smoothed")
        ax.set(title=name, xlabel="time (ms)", ylabel="rad")
        print(
            f"{name}: off by {np.abs(ripple - 0.03 * expected).max():.1e} rad; "
            f"{np.abs(smooth[100:-100]).max():.1e} left"
        )
    ripple = 0.03 * np.sin(2 * np.pi * F0 * T)
    windows = [slice(a, b) for a in range(20) for b in range(a + 980, a + 1020)]
    for powers in ([0, 1], [0, 1, 3], [0, 1, 3, 5]):
        worst = max(abs(dsp.polyfit(T[w], ripple[w], powers).coefficients[1]) for w in windows) / (
            2 * np.pi
        )
        print(
            f"a ripple of 0.03 rad moves a fit of order {powers[-1]} over 1 ms by up to "
            f"{worst:.2f} Hz"
        )


def fig_08_09_11_phase_noise_spectra(white, coloured):
    f, carrier = np.fft.rfftfreq(2000, 1 / RATE), np.exp(2j * np.pi * F0 * T[:2000])

    def size(rows):
        return np.sqrt(np.mean(np.abs(np.fft.rfft(rows)) ** 2, axis=0))

    for ax, cutoff in ((white, None), (coloured, 90e3)):
        records = noise(500, 2000, 0.02, noise_cutoff=cutoff)
        phases = uncertainty.phase_noise(carrier, records)
        for label, rows in (
            ("noise", records),
            ("phase", phases),
            ("smoothed", dsp.moving_average(phases, PERIOD)),
        ):
            ax.plot(f[1:] / 1e3, size(rows)[1:], lw=0.7, label=label)
        ax.set(
            xlabel="frequency (kHz)",
            ylabel="spectrum",
            title="90 kHz low-pass" if cutoff else "white",
        )
        if cutoff is None:
            low, middle, top = (
                size(phases)[(f > a) & (f < b)].mean()
                for a, b in ((0, 49e3), (51e3, 449e3), (451e3, 5e5))
            )
            print(
                f"phase noise below f0 over that above: {low / middle:.3f}; above Nyquist "
                f"− f0: {top / middle:.0e}"
            )


def covariance_rank(ax):
    for factor in (1, 2):
        values = np.linalg.eigvalsh(
            uncertainty.phase_covariance(CLEAN[:1000], RATE, SIGMA, downsample=factor)
        )
        ax.semilogy(np.maximum(values / values.max(), 1e-16), label=f"down-sampled by {factor}")
        print(
            f"down-sampled by {factor}: {np.sum(values < 0.01 * values.max())} near-null "
            "dimensions, with f T = 50"
        )
    ax.set(xlabel="number", ylabel="eigenvalue of the covariance")


def fig_10_error_against_window(ax):
    stops = np.linspace(0.5e-3, 2.5e-3, 6)
    table = uncertainty.study({"window": [(9e-5, stop) for stop in stops]}, count=500)
    bounds = [
        uncertainty.cramer_rao(T[90:n], np.abs(CLEAN[90:n]), SIGMA)
        for n in np.round(stops * RATE).astype(int)
    ]
    ax.semilogy(1e3 * stops, table["scatter"], "o", label="scatter")
    ax.semilogy(1e3 * stops, table["error"], label="error bar")
    ax.semilogy(1e3 * stops, bounds, ":", label="bound")
    ax.set(xlabel="end of the window (ms)", ylabel="Hz")
    print(
        "error bar, for windows to 0.5 ... 2.5 ms:",
        np.round(table["error"], 3),
        "; pulls",
        np.round(table["pull_width"], 2),
    )


def fig_12_autocorrelation(ax):
    covariance = uncertainty.ensemble_covariance(
        CLEAN[:400], RATE, noise(4000, 400, SIGMA, noise_cutoff=90e3), smooth_width=1 / F0
    )
    correlation = np.array([np.diagonal(covariance, lag)[50:250].mean() for lag in range(80)])
    ax.plot(correlation / correlation[0], ".-")
    ax.set(xlabel="lag (µs)", ylabel="autocorrelation after smoothing")
    print(
        "largest autocorrelation beyond 20 µs: "
        f"{np.abs(correlation[21:]).max() / correlation[0]:.3f}"
    )


def cost_of_simpler_fits(ax):
    thresholds = (0.9, 0.7, 0.5, 0.3)
    signal = simulate.standard(SWEEP, noise=SIGMA, seed=1)
    errors = {
        fit: np.array(
            [
                np.median(
                    fidfreq.extract(signal, fit=fit, threshold=level, order=7, noise=SIGMA).error
                )
                for level in thresholds
            ]
        )
        for fit in ("covariance", "diagonal", "unweighted")
    }
    for fit in ("diagonal", "unweighted"):
        cost = 100 * (errors[fit] / errors["covariance"] - 1)
        ax.plot(thresholds, cost, "o-", label=fit)
        print(f"{fit} costs, in per cent, for thresholds {thresholds}:", np.round(cost, 1))
    ax.set(xlabel="threshold", ylabel="larger error (%)")


def fukazawa_table_1(before, after):
    """Five weak lines and a strong tone of random phase; the pulse phase steps by 1°."""
    n, phases = 2048, np.radians(np.arange(1800))
    t, centres = np.arange(n) / n, np.array([-600, -360, -120, 180, 420])
    sizes = 0.1 * np.sqrt([2.030, 0.417, 4.302, 0.978, 4.484])  # in proportion to the paper's
    rng = np.random.default_rng(1)
    fid = np.exp(np.outer(t, 2j * np.pi * centres - 12)) @ sizes
    tone = 0.68 * np.exp(2j * np.pi * (700 * t + rng.random((1800, 1))))
    f, scans = spectra.spectrum(
        fid * np.exp(1j * phases[:, None]) + tone + noise(1800, n, 0.8, iq=True), n
    )

    def areas(values):
        found = np.array(
            [np.abs(values[np.abs(f - centre) <= 6]).sum() for centre in (*centres, 700)]
        )
        return found[:-1] / found[-1]

    total = denoise.accumulate(scans, phases)
    plain = areas(total * np.abs(total))
    print("S |S|: line over tone:", np.round(plain, 2))
    for method in (denoise.psdw, denoise.pcw):
        result = method(scans, phases)
        print(
            f"{method.__name__}: line over tone, relative to S |S|:",
            np.round(areas(result.spectrum) / plain, 1),
            "; to S:",
            np.round(areas(result.spectrum) / areas(result.accumulated), 1),
        )
    plot.denoised(f, result, axes=(before, after))


FIGURES = {
    fig_01_02_line_and_phase_fit: 3,
    fig_03_edge_artifact: 1,
    fig_07_ripples: 3,
    fig_08_09_11_phase_noise_spectra: 2,
    covariance_rank: 1,
    fig_10_error_against_window: 1,
    fig_12_autocorrelation: 1,
    cost_of_simpler_fits: 1,
    fukazawa_table_1: 2,
}

if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "papers")
    folder.mkdir(parents=True, exist_ok=True)
    for draw, panels in FIGURES.items():
        print(f"\n{draw.__name__}")
        figure = Figure(figsize=(4.6 * panels, 3.4), layout="constrained")
        draw(*figure.subplots(1, panels, squeeze=False)[0])
        for ax in figure.axes:
            if ax.get_legend_handles_labels()[0]:
                ax.legend(fontsize="small")
        figure.savefig(folder / f"{draw.__name__}.png")

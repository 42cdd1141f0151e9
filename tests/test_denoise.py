import numpy as np
import pytest
from scipy import integrate

from fidfreq import denoise, spectra

PHASES = np.radians(np.arange(1800.0))


def noise(*shape):
    return np.random.default_rng(1).normal(size=(*shape, 2)).view(complex)[..., 0]


def test_against_numpy(tmp_path):
    turn = np.exp(1j * PHASES[:720, None])
    aligned = np.linspace(0, 3, 1100) * np.exp(2j) + noise(720, 1100)
    np.save(tmp_path / "scans.npy", aligned * turn)
    scans, total = np.load(tmp_path / "scans.npy", mmap_mode="r"), aligned.sum(axis=0)
    assert denoise.accumulate(scans, PHASES[:720]) == pytest.approx(total)
    assert np.allclose(denoise.undo_phase_cycle(scans, PHASES[:360]), aligned)

    weight = np.abs(1 - np.sqrt(3) * np.angle(aligned / total).std(axis=0) / np.pi)
    assert denoise.psdw(aligned).spectrum == pytest.approx(weight * total)
    assert denoise.psdw(scans, PHASES[:720], workers=2).weight == pytest.approx(weight)
    correlation = np.corrcoef(np.abs(np.angle(turn)).T, np.abs(np.angle(scans / total)).T)[0, 1:]
    assert denoise.pcw(scans, PHASES[:720]).weight == pytest.approx(np.abs(correlation))
    intensity, phasor = denoise.separate_means(aligned)
    assert intensity == pytest.approx(np.abs(aligned).mean(axis=0))
    assert phasor == pytest.approx((aligned / np.abs(aligned)).mean(axis=0))


def test_weight_at_r_1():
    assert denoise.psdw(1 + noise(4000, 100)).weight.mean() == pytest.approx(0.384, abs=0.004)


def test_phase_density_and_spread():
    assert denoise.phase_spread([0, 0.1, 1, 10, 1e3, 1e8]) == pytest.approx(
        [1.814, 1.744, 1.118, 0.1005, 1e-3, 1e-8], rel=5e-4
    )
    for r in (0, 1, 300):
        total = integrate.quad(denoise.phase_density, -np.pi, np.pi, (r,), points=(-0.03, 0, 0.03))[
            0
        ]
        assert total == pytest.approx(1)


def test_both_methods_raise_weak_lines_over_an_incoherent_tone():
    t, centres, sizes = (
        np.arange(1024) / 1024,
        [-300, -180, -60, 90, 210],
        [0.12, 0.06, 0.2, 0.05, 0.25],
    )
    fid = sum(a * np.exp(2j * np.pi * f * t - 5 * t) for f, a in zip(centres, sizes, strict=True))
    tone = np.exp(2j * np.pi * (350 * t + np.random.default_rng(2).random((1800, 1))))
    f, scans = spectra.spectrum(fid * np.exp(1j * PHASES[:, None]) + tone + noise(1800, 1024), 1024)
    for result in (denoise.psdw(scans, PHASES), denoise.pcw(scans, PHASES)):
        assert np.all(result.weight[np.isin(f, centres)] > 2 * result.weight[f == 350])


@pytest.mark.parametrize(
    ("call", "word"),
    [
        (lambda x: denoise.psdw(x[:1]), "2 scans"),
        (lambda x: denoise.psdw(x[0]), "one scan a row"),
        (lambda x: denoise.psdw(x.real), "complex"),
        (lambda x: denoise.psdw(x * [[1], [np.nan], [1], [1]]), "scan 1"),
        (lambda x: denoise.pcw(x, [0, 1, 2]), "each of the 4"),
        (lambda x: denoise.pcw(x, [1, 1, 1, 1]), "do not vary"),
        (lambda x: denoise.undo_phase_cycle(x, [0, 1, 2]), "divides"),
    ],
)
def test_errors(call, word):
    with pytest.raises((ValueError, TypeError), match=word):
        call(noise(4, 50))

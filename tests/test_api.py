"""Arguments, array layouts, results and threads."""

import concurrent.futures
import os
import pickle
import signal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants

import fidfreq
from fidfreq import Flag, _core
from helpers import needs_posix, python, standard

COUNTS = np.round(standard(6, amplitude=100, noise=1).samples) + 120


def frequencies(samples, **options):
    return fidfreq.extract(samples, 1e6, **options).frequency


@pytest.mark.parametrize(
    "dtype", ["u1", "i2", ">i2", "u2", "i4", ">u4", "i8", "u8", "f2", "f4", ">f8", "longdouble"]
)
def test_any_real_type(dtype):
    assert np.array_equal(frequencies(COUNTS.astype(dtype)), frequencies(COUNTS))


@pytest.mark.parametrize("dtype", ["c8", ">c16", "clongdouble"])
def test_any_complex_type(dtype):
    z = np.round(standard(3, amplitude=100, noise=1, iq=True).samples)
    assert np.array_equal(frequencies(z.astype(dtype)), frequencies(z))
    assert frequencies(z.conj()) == pytest.approx(-frequencies(z))


def test_any_layout_and_no_change_to_the_input(tmp_path):
    expected, before = frequencies(COUNTS), COUNTS.copy()
    np.save(tmp_path / "x.npy", COUNTS)
    backwards = COUNTS[:, ::-1].copy()[:, ::-1]
    for x in (
        np.asfortranarray(COUNTS),
        backwards,
        np.load(tmp_path / "x.npy", mmap_mode="r"),
        COUNTS.tolist(),
    ):
        assert np.array_equal(frequencies(x), expected)
    assert np.array_equal(frequencies(COUNTS.T, axis=0), expected)
    assert np.array_equal(frequencies(COUNTS.reshape(2, 3, -1)), expected.reshape(2, 3))
    assert frequencies(COUNTS[2]) == expected[2]
    assert frequencies(COUNTS[:0]).shape == (0,)
    assert np.array_equal(COUNTS, before)


def test_masked_samples_are_not_used():
    x = np.ma.array(COUNTS)
    x[1, 900] = np.ma.masked
    assert list(fidfreq.extract(x, 1e6).ok) == [True, False, True, True, True, True]
    assert fidfreq.extract(x[1], 1e6).flags == Flag.NON_FINITE


@given(scale=st.floats(-200, 200), offset=st.floats(-1e3, 1e3), rate=st.floats(1e-3, 1e10))
def test_units_do_not_matter(scale, offset, rate):
    result = fidfreq.extract((COUNTS[0] + offset) * 10**scale, rate)
    assert result.frequency * 1e6 / rate == pytest.approx(frequencies(COUNTS[0]), abs=1e-3)


@given(length=st.integers(400, 9000), seed=st.integers(0, 99))
def test_any_length(length, seed):
    result = fidfreq.extract(
        fidfreq.simulate.fid(81_234, length=length, t2=length * 1e-6, noise=0.01, seed=seed)
    )
    assert abs(result.frequency - 81_234) < 5 * result.error


@pytest.mark.parametrize(
    "options",
    [
        {"order": 4},
        {"order": "best"},
        {"method": "fft"},
        {"smooth": 1},
        {"fit": "robust"},
        {"threshold": 70},
        {"t0": 300},
        {"t0": np.nan},
        {"window": (2e-3, 1e-3)},
        {"window": (0, 1)},
        {"window": 3},
        {"band": (6e5, 7e5)},
        {"noise": -1},
        {"noise": np.ones(9)},
        {"workers": 0},
        {"axis": 2},
        {"smooth_width": 1},
        {"downsample": 0},
        {"order": 3, "method": "integral"},
        {"fit": "diagonal", "method": "damped_sine"},
        {"smooth": "phase", "method": "baseband"},
        {"bias_correction": True},
        {"colour": 1},
    ],
    ids=str,
)
def test_a_bad_option_is_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        fidfreq.extract(COUNTS, 1e6, **options)


@pytest.mark.parametrize(
    ("samples", "rate", "word"),
    [
        (COUNTS[0][:, None], 1e6, "axis"),
        (COUNTS, None, "sample_rate"),
        (COUNTS, 0, "sample_rate"),
        ("a.csv", 1, "fidfreq.read"),
        ([1.0] * 5, 1, "longer"),
    ],
)
def test_bad_samples_are_explained(samples, rate, word):
    with pytest.raises((ValueError, TypeError), match=word):
        fidfreq.extract(samples, rate)


def test_an_extractor_refuses_what_it_was_not_planned_for():
    with pytest.raises(ValueError, match="4096"):
        fidfreq.Extractor(4096, 1e6)(COUNTS[:, :4000])
    with pytest.raises(ValueError, match="sample_rate"):
        fidfreq.Extractor(4096, 2e6)(standard(1))


def test_result():
    stack = fidfreq.extract(standard(4))
    one = pickle.loads(pickle.dumps(stack[1]))
    assert (type(one.frequency), type(one.ok), type(one.flags), one.window.shape) == (
        float,
        bool,
        Flag,
        (2,),
    )
    assert pd.DataFrame(stack.as_dict()).frequency[1] == one.frequency
    one.frequency, one.error = 50000.0312, 0.1234
    assert str(one) == "50000.03 ± 0.12 Hz"


@pytest.mark.parametrize(
    ("gamma", "name"),
    [("proton", "proton"), ("shielded_proton", "shielded proton"), ("helium3", "shielded helion")],
)
def test_field(gamma, name):
    result = fidfreq.extract(standard(2))
    ratio = constants.value(f"{name} gyromag. ratio in MHz/T") * 1e6
    tesla, error = result.field(gamma, reference=61.74e6, sideband="lower")
    assert tesla == pytest.approx((61.74e6 - result.frequency) / ratio, rel=2e-8)
    assert error == pytest.approx(result.error / ratio)


def test_results_do_not_depend_on_threads_or_on_order():
    x = standard(100, tones=[(70e3, 0.001)]).samples
    x[::7] = np.clip(x[::7], -0.5, 0.5)
    extractor = pickle.loads(pickle.dumps(fidfreq.Extractor(4096, 1e6, workers=3)))
    expected = frequencies(x)
    assert np.array_equal(frequencies(x[::-1], workers=-1)[::-1], expected)
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        assert all(np.array_equal(r.frequency, expected) for r in pool.map(extractor, [x] * 4))


SETUP = (
    "import fidfreq, numpy as np, os, signal\nx = fidfreq.simulate.standard(np.linspace(4e4, "
    "6e4, 64), noise=0.0016, seed=1).samples\n"
)


@needs_posix
def test_threads_work_after_fork():
    code = (
        "e = fidfreq.Extractor(4096, 1e6, workers=2)\ne(x)\nif os.fork() == 0: os._exit(7 * "
        "int(e(x).ok.all()))\nprint(os.wait()[1] >> 8)"
    )
    assert python("-c", SETUP + code).stdout == "7\n"


@needs_posix
def test_ctrl_c_stops_a_batch():
    code = "signal.signal(signal.SIGALRM, signal.default_int_handler)\nsignal.setitimer(0, 0.3)\n"
    hours = (
        "fidfreq.extract(np.broadcast_to(np.tile(x[0], 500), (10**6, 4096 * 500)), 1e6, workers=2)"
    )
    assert python("-c", SETUP + code + hours).stderr.endswith("KeyboardInterrupt\n")


def test_instruction_sets_agree():
    code = SETUP + "print(fidfreq._core.instruction_set(), *fidfreq.extract(x, 1e6).frequency)"
    found = []
    for name in _core.instruction_sets():
        used, *values = python("-c", code, env={**os.environ, "FIDFREQ_SIMD": name}).stdout.split()
        assert used == name
        found.append(np.array(values, float))
    assert np.ptp(found, axis=0).max() < 1e-4
    assert (
        "FIDFREQ_SIMD is 'mmx'"
        in python("-c", code, env={**os.environ, "FIDFREQ_SIMD": "mmx"}).stderr
    )


@needs_posix
@pytest.mark.parametrize("job", [fidfreq.extract, fidfreq.lines, fidfreq.echoes])
def test_a_signal_stops_one_long_call(job):
    """The handler runs inside the core, so the call never gets as far as a result."""
    t, rng = np.arange(2**21), np.random.default_rng(1)
    x = rng.normal(size=len(t)) + sum(np.cos(f * t) for f in rng.uniform(0.1, 3, 30))
    calls = []

    def handler(*_):
        calls.append(None)
        if len(calls) == 3:  # outside the core, all the timer's signals would count as one
            raise KeyboardInterrupt

    before = signal.signal(signal.SIGALRM, handler)
    signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
    try:
        with pytest.raises(KeyboardInterrupt):
            job(x, 1e6)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)

"""The core does not clear its scratch memory, so what lies there must never reach a result."""

import ctypes
import pickle
import platform

import numpy as np
import pytest

import fidfreq
import instruments
from fidfreq import simulate

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it needs mallopt")

# glibc fills each new block with the complement of this number's low byte; 0 turns that off.
M_PERTURB = -6
FILLS = {"zeros": 0xFF, "NaN": 0x100, "huge numbers": 0x80}
OPTIONS = [
    {},
    {"effort": "quick"},
    {"smooth": "phase", "fit": "diagonal"},
    *({"method": name} for name in ("adaptive", "damped_sine", "integral")),
]


def assert_repeatable(job, *arguments, **options):
    mallopt, found = ctypes.CDLL(None).mallopt, {}
    for name, fill in FILLS.items():
        mallopt(M_PERTURB, fill)
        try:
            found[name] = pickle.dumps(job(*arguments, **options))
        finally:
            mallopt(M_PERTURB, 0)
    assert [name for name in FILLS if found[name] != found["zeros"]] == []


@pytest.mark.parametrize("family", instruments.FAMILIES)
def test_one_record(family):
    for seed in (0, 4):
        setup = instruments.draw(family, seed)
        x = setup.shots(1)[0]
        for options in OPTIONS + [{"method": "zero_crossing"}] * np.isrealobj(x):
            assert_repeatable(fidfreq.extract, x, setup.sample_rate, t0=setup.t0, **options)
        assert_repeatable(fidfreq.lines, x, setup.sample_rate, t0=setup.t0)


def test_many_shots():
    made = simulate.run(40, tones=[(20.3e3, 0.002), (40.6e3, 0.003)], seed=1)
    assert_repeatable(fidfreq.Template.learn, made)
    assert_repeatable(fidfreq.extract, made, template=fidfreq.Template.learn(made))
    assert_repeatable(fidfreq.run, made)
    delays = np.arange(40)
    fading = (made.samples - made.samples.mean()) * np.exp(-delays / 20)[:, None]
    assert_repeatable(fidfreq.relaxation, fading, 1e6, delays=delays, t0=made.t0)


@pytest.mark.parametrize("iq", [False, True])
def test_long_records(iq):
    assert_repeatable(fidfreq.cycles, simulate.stream(30, iq=iq, seed=0))
    lasting = simulate.fid(t2=1, length=30_000, noise=0.1, iq=iq, seed=0)
    assert_repeatable(fidfreq.track, lasting, interval=1e-3)
    t = np.arange(30_000) % 1000 - 500
    assert_repeatable(fidfreq.echoes, lasting.samples * np.exp(-((t / 120) ** 2)), 1e6)

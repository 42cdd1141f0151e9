"""The C library as it is installed: from ctypes, CMake and pkg-config."""

import ctypes
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import fidfreq
from helpers import ROOT, standard

HEADER = (ROOT / "cpp/include/fidfreq/fidfreq.h").read_text()
TYPES = {"double": "f8", "int64_t": "i8", "uint64_t": "u8", "int32_t": "i4", "uint32_t": "u4"}


def shell(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    build = Path(os.environ.get("FIDFREQ_BUILD", ROOT / "build/dev"))
    if not (build / "libfidfreq.so").exists():
        pytest.skip("the C library is not built; run make test")
    folder = tmp_path_factory.mktemp("installed")
    shell("cmake", "--install", build, "--prefix", folder)
    return folder


def struct(name):
    """The header's struct as a packed dtype, which fits only if it has no padding."""
    body = re.search(rf"struct {name} {{(.*?)}}", HEADER, re.S)[1]
    return np.dtype(
        [
            (field, TYPES[kind], (int(n),) if n else ())
            for kind, field, n in re.findall(r"^ +(\w+) (\w+)(?:\[(\d+)\])?;", body, re.M)
        ]
    )


@pytest.mark.parametrize(
    ("number", "method"),
    list(
        enumerate(["hilbert", "baseband", "integral", "damped_sine", "zero_crossing", "adaptive"])
    ),
)
def test_same_numbers_as_python(prefix, number, method):
    library, plan, size = (
        ctypes.CDLL(prefix / "lib/libfidfreq.so"),
        ctypes.c_void_p(),
        ctypes.c_int64,
    )
    library.fidfreq_version.restype = ctypes.c_char_p
    assert library.fidfreq_version().decode() == fidfreq.__version__
    x = standard(30, amplitude=8000, noise=13).samples.astype("i2")
    options, results = (
        np.zeros(1, struct("fidfreq_options")),
        np.zeros(30, struct("fidfreq_result")),
    )
    assert (options.itemsize, results.itemsize) == (256, 128)
    library.fidfreq_options_init(options.ctypes, size(4096), ctypes.c_double(1e6))
    options[["t0", "method", "band_low", "band_high"]] = 3e-4, number, 35e3, 65e3
    assert library.fidfreq_create(options.ctypes, ctypes.byref(plan), None, size(0)) == 0
    assert (
        library.fidfreq_execute_batch(
            plan, x.ctypes, None, 1, *map(size, (4096, 2, 30, 8192)), results.ctypes
        )
        == 0
    )
    library.fidfreq_destroy(plan)
    for name, column in (
        fidfreq.extract(x, 1e6, t0=3e-4, method=method, band=(35e3, 65e3)).as_dict().items()
    ):
        assert np.array_equal(results[name], column, equal_nan=True), name


def test_only_our_symbols_and_no_python(prefix):
    listing = shell("nm", "-D", "--defined-only", prefix / "lib/libfidfreq.so")
    assert sorted(line.split()[-1] for line in listing.splitlines()) == sorted(
        re.findall(r"^FIDFREQ_API [^(]*?(\w+)\(", HEADER, re.M)
    )
    assert "python" not in shell("ldd", prefix / "lib/libfidfreq.so")


def test_a_cmake_project_uses_it(prefix, tmp_path):
    shell(
        "cmake", "-S", ROOT / "cpp/tests/consumer", "-B", tmp_path, f"-DCMAKE_PREFIX_PATH={prefix}"
    )
    shell("cmake", "--build", tmp_path)
    assert "50123.4" in shell(tmp_path / "with_fidfreq")
    assert shell(tmp_path / "with_static") == shell(tmp_path / "with_fidfreq")


@pytest.mark.skipif(not shutil.which("pkg-config"), reason="pkg-config is absent")
def test_pkg_config(prefix, tmp_path):
    environment = {
        **os.environ,
        "PKG_CONFIG_PATH": prefix / "lib/pkgconfig",
        "LD_LIBRARY_PATH": prefix / "lib",
    }
    flags = shell("pkg-config", "--cflags", "--libs", "fidfreq", env=environment).split()
    shell(
        "cc",
        "-std=c99",
        "-pedantic-errors",
        ROOT / "examples/minimal.c",
        *flags,
        "-lm",
        "-o",
        tmp_path / "a",
    )
    assert "50123.4" in shell(tmp_path / "a", env=environment)


def planned(library, length, **settings):
    options, plan = np.zeros(1, struct("fidfreq_options")), ctypes.c_void_p()
    library.fidfreq_options_init(options.ctypes, ctypes.c_int64(length), ctypes.c_double(1e6))
    for name, value in settings.items():
        options[name] = value
    assert library.fidfreq_create(options.ctypes, ctypes.byref(plan), None, ctypes.c_int64(0)) == 0
    return options, plan


def assert_alike(table, columns):
    for name, column in columns.items():
        assert np.array_equal(table[name], column, equal_nan=True), name


def test_the_jobs_give_the_numbers_of_python(prefix):
    library, size, real = ctypes.CDLL(prefix / "lib/libfidfreq.so"), ctypes.c_int64, ctypes.c_double
    t, count = np.arange(12_000) / 1e6, size()
    noise, from_centre = np.random.default_rng(1).normal(0, 0.01, len(t)), t % 2e-3 - 1e-3
    options, plan = planned(library, len(t), t0=0, band_low=4e4, band_high=6e4)

    def record(x):
        return x.ctypes, None, 5, size(len(x)), size(8)

    x = noise + np.exp(-t / 3e-3) * (np.cos(2 * np.pi * 5e4 * t) + np.cos(2 * np.pi * 5.1e4 * t))
    errors = [("amplitude_error", "f8"), ("phase_error", "f8"), ("spare", "u8", 2)]
    lines = np.zeros(2, struct("fidfreq_result").descr + errors)
    assert not library.fidfreq_find_lines(
        plan, *record(x), 0, lines.ctypes, size(2), ctypes.byref(count)
    )
    assert_alike(lines[: count.value], fidfreq.lines(x, 1e6, t0=0, band=(4e4, 6e4)).as_dict())

    x = noise + np.exp(-t / 1e-2 - (from_centre / 3e-4) ** 2) * np.cos(
        2 * np.pi * 5e4 * from_centre
    )
    summary, each = (
        np.zeros(1, struct("fidfreq_echo_summary")),
        np.zeros(6, struct("fidfreq_result")),
    )
    assert not library.fidfreq_measure_echoes(
        plan,
        *record(x),
        None,
        size(0),
        real(np.nan),
        summary.ctypes,
        each.ctypes,
        size(6),
        None,
        size(0),
    )
    found = fidfreq.echoes(x, 1e6, band=(4e4, 6e4))
    assert_alike(each, found.each.as_dict())
    assert_alike(
        summary[0], {name: getattr(found, name) for name in ("frequency", "t2", "spacing")}
    )
    library.fidfreq_destroy(plan)

    x, tracker = noise + np.cos(2 * np.pi * (5e4 + 1e4 * t) * t), ctypes.c_void_p()
    assert not library.fidfreq_tracker_create(
        options.ctypes, real(5e-4), None, None, size(0), ctypes.byref(tracker), None, size(0)
    )
    room, points = np.zeros(8, struct("fidfreq_track_point")), []
    outputs = room.ctypes, size(8), ctypes.byref(count)
    for block in np.array_split(x, 17):
        assert not library.fidfreq_tracker_add(tracker, *record(block), *outputs)
        points.append(room[: count.value].copy())
    assert not library.fidfreq_tracker_finish(tracker, *outputs)
    library.fidfreq_tracker_destroy(tracker)
    expected = fidfreq.track(x, 1e6, interval=5e-4, band=(4e4, 6e4)).as_dict()
    assert_alike(np.concatenate([*points, room[: count.value]]), expected)

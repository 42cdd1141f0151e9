"""What differs between systems. These run on Linux, and on Windows under wine."""

import gzip
import io
import os
import re
import signal
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fidfreq
from fidfreq._atomic import lock
from fidfreq._cli import main, measuring
from helpers import ROOT, python, standard

SHOTS = standard(3).samples
NAMES = ["größe µ.npz", "磁场.npz"]


@pytest.fixture(autouse=True)
def _recordings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in NAMES:
        np.savez(name, x=SHOTS, sample_rate=1e6, t0=3e-4)


def test_wildcards_and_names_beyond_ascii():
    assert main(["extract", "*.npz", "-o", "résultat.csv"]) == 0
    assert pd.read_csv("résultat.csv").file.unique().tolist() == NAMES
    assert b"\r" not in Path("résultat.csv").read_bytes()
    assert (main(["lines", "gr*.npz", "--record=0"]), main(["lines", "*.npz"])) == (0, 2)
    assert main(["extract", "absent*.npz"]) == 1


@pytest.mark.parametrize(
    ("encoding", "text"), [("cp437", "µs"), ("cp932", " us"), ("ascii", "+/-")]
)
def test_a_legacy_code_page(encoding, text):
    environment = {**os.environ, "PYTHONIOENCODING": encoding}
    done = python(
        "-m", "fidfreq", "report", NAMES[1], "--record=0", env=environment, encoding=encoding
    )
    assert (done.returncode, done.stderr, text in done.stdout) == (0, "", True)


def test_a_second_run_is_locked_out():
    with open("out.csv.progress", "a+b") as journal:
        assert lock(journal)
        done = python("-m", "fidfreq", "extract", NAMES[0], "-o", "out.csv")
    assert (done.returncode, "another run" in done.stderr) == (2, True)
    assert main(["extract", NAMES[0], "-o", "out.csv"]) == 0


def test_ctrl_c_and_resume(monkeypatch):
    parts = measuring.Job.parts

    def interrupted(job, file, earlier):
        if file == NAMES[1]:
            signal.raise_signal(signal.SIGINT)
        return parts(job, file, earlier)

    with monkeypatch.context() as patch:
        patch.setattr(measuring.Job, "parts", interrupted)
        assert main(["extract", *NAMES, "-o", "out.csv"]) == 130
    assert main(["extract", *NAMES, "-o", "out.csv", "--resume"]) == 0
    assert pd.read_csv("out.csv").record.tolist() == [0, 1, 2] * 2
    assert [path.name for path in Path().glob("out*")] == ["out.csv"]


def test_ctrl_c_reaches_the_cores_threads():
    endless = np.broadcast_to(SHOTS[0] + np.cos(0.33 * np.arange(4096)) / 9, (2_000_000, 4096))
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        fidfreq.extract(endless, 1e6, workers=2)


def test_a_result_that_is_open_elsewhere_loses_nothing(capsys):
    words = ["extract", *NAMES, "-o", "out.csv"]
    Path("out.csv").touch()
    with open("out.csv"):
        status = main(words)
    if sys.platform == "win32":
        assert (status, "close any program" in capsys.readouterr().err) == (1, True)
        status = main([*words, "--resume"])
    assert (status, len(pd.read_csv("out.csv"))) == (0, 6)


def test_an_unpacked_file_is_deleted_while_its_samples_live_on(monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", os.getcwd())
    np.save(content := io.BytesIO(), SHOTS)
    Path("a.npy.gz").write_bytes(gzip.compress(content.getvalue()))
    found = fidfreq.read("a.npy.gz", sample_rate=1e6)
    assert not list(Path().glob("fidfreq-*"))
    assert np.array_equal(found.samples, SHOTS)


def test_gnu_extensions_stand_inside_guards():
    for path in (ROOT / "cpp").glob("[sib]*/**/*.[ch]*"):
        depth = 0
        for line in path.read_text("utf-8").splitlines():
            depth += line.startswith("#if") - line.startswith("#endif")
            assert depth or not re.search(r"__builtin|__attribute|__asm|gnu::|pragma GCC", line), (
                path
            )

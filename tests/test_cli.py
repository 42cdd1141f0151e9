import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import fidfreq
from fidfreq._cli import main
from helpers import needs_posix, standard

KILL = getattr(signal, "SIGKILL", signal.SIGTERM)  # on Windows, that one cannot be caught either

SIGNAL = standard(5)
EXPECTED = fidfreq.extract(SIGNAL)
COMMAND = [sys.executable, "-m", "fidfreq", "extract"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", SIGNAL.samples)
    np.savez("a.npz", x=SIGNAL.samples, sample_rate=1e6, t0=3e-4)

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def objects(text):
    return [json.loads(line) for line in text.splitlines()]


def test_json_has_the_numbers_of_python(run):
    status, out, err = run("extract a.npy --sample-rate 1MHz --t0 300us --format json")
    assert (status, err) == (0, "")
    assert [row["frequency"] for row in objects(out)] == EXPECTED.frequency.tolist()
    assert objects(out)[2].keys() >= {"file", "record", *vars(EXPECTED)}


def test_bad_files_and_records_do_not_stop_the_rest(run):
    Path("in/deep").mkdir(parents=True)
    Path("in/bad.csv").write_text("nothing here")
    np.savez("in/deep/b.npz", x=[SIGNAL.samples[0], np.full(4096, np.nan)], fs=1e6)
    status, out, err = run("extract missing.csv in a.npz --format json")
    rows = objects(out)
    assert (status, len(rows), rows[1]["frequency"], rows[1]["flags"]) == (
        1,
        7,
        None,
        ["NON_FINITE"],
    )
    assert "missing.csv" in err
    assert "bad.csv" in err
    assert "--sample-rate" in run("extract a.npy")[2]


@pytest.mark.parametrize(
    "flags",
    [
        "--order 4",
        "--t0 3MHz",
        "--window 2ms,1ms",
        "--method integral --order 3",
        "--time-unit years",
        "--dtype text",
        "--resume",
        "--field proton",
        "--field muon --reference 0",
        "-o a.npz --format csv",
        "-o x.txt",
        "-o no/x.csv",
        "--config no.toml",
        "--plot x.doc",
        "--noise -1",
        "--colour red",
    ],
)
def test_wrong_usage(run, flags):
    status, out, err = run(f"extract a.npz {flags}")
    assert (status, out) == (2, "")
    assert err


def test_config_noise_and_field(run):
    fidfreq.Noise.white(0.0016).save("noise.json")
    Path("probe.toml").write_text(
        'sample_rate = "1MHz"\nt0 = 3e-4\norder = 3\nwindow = ["100us", "1.5ms"]\nnoise '
        '= "noise.json"\n'
    )
    row = objects(
        run(
            "extract a.npy --config probe.toml --order 7 --band 30kHz 70kHz --field "
            "proton --reference 61.74MHz --format json"
        )[1]
    )[0]
    expected = fidfreq.extract(
        SIGNAL, order=7, window=(1e-4, 1.5e-3), band=(3e4, 7e4), noise=0.0016
    )[0]
    assert (row["error"], row["tesla"]) == (
        expected.error,
        expected.field("proton", reference=61.74e6).tesla,
    )
    assert row["offset_ppb"] == pytest.approx(expected.frequency / 61.74e-3)
    assert objects(run("extract a.npz --t0 -50us --format json")[1])[0]["t0"] == pytest.approx(
        -50e-6
    )


def test_result_files(run):
    os.rename("a.npz", "=cmd.npz")
    assert (
        run("extract =cmd.npz -o out.csv")[:2]
        == run("extract =cmd.npz -o out.jsonl")[:2]
        == (0, "")
    )
    table, rows = (
        pd.read_csv("out.csv", converters={"frequency": float}),
        objects(Path("out.jsonl").read_text()),
    )
    assert (
        table.frequency.tolist()
        == [row["frequency"] for row in rows]
        == EXPECTED.frequency.tolist()
    )
    assert table.file[0] == "'=cmd.npz"
    assert json.loads(table.options[0]) == rows[0]["options"]
    assert (rows[0]["format_version"], rows[0]["fidfreq_version"]) == (1, fidfreq.__version__)
    before = Path("out.csv").read_text()
    assert run("extract missing.npz -o out.csv")[0] == 1
    assert Path("out.csv").read_text() == before
    assert not list(Path().glob("out.*.*"))


@pytest.mark.parametrize("name", ["a;=1+1;b", 'a;"=1;b', "a\t@x", "a; -2\n+3"])
def test_a_name_stays_text_however_a_spreadsheet_splits_it(run, name):
    np.savez("named.npz", fs=1e6, **{name: SIGNAL.samples})
    assert main(["extract", "named.npz", "--channel", name, "-o", "out.csv"]) == 0
    assert not re.search(r'[;\t\n][\s"]*[=+@-]', Path("out.csv").read_text())
    table = pd.read_csv("out.csv")
    assert table.channel[0].replace("'", "") == json.loads(table.options[0])["channel"] == name


def test_resume_sees_a_changed_parameter_file(run, monkeypatch):
    head = b"SORPATAD1.1V" + np.array([500, 4096, 5, 1, 1], "<i4").tobytes()
    Path("data.2d").write_bytes(head + SIGNAL.samples.astype("<f4").tobytes())
    for name in ("data.2d", "."):
        Path("acqu.par").write_text("dwellTime = 1")
        with monkeypatch.context() as patch:
            patch.setattr("fidfreq._cli.output.result_file.ResultFile.finish", lambda _: None)
            run(f"extract {name} -o out.csv --force")
        Path("acqu.par").write_text("dwellTime = 1.5")
        status, _, err = run(f"extract {name} -o out.csv --resume")
        assert (status, "has changed" in err) == (2, True)


@contextlib.contextmanager
def long_run(*flags, **streams):
    for i in range(6):
        np.save(f"big{i}.npy", np.tile((SIGNAL.samples * 8000).astype("i2"), (600, 1)))
    with subprocess.Popen(
        [*COMMAND, *(f"big{i}.npy" for i in range(6)), "--sample-rate", "1MHz", *flags], **streams
    ) as process:
        yield process


@pytest.mark.parametrize(
    ("stop", "suffix"),
    [(KILL, "csv"), pytest.param(signal.SIGINT, "csv", marks=needs_posix), (KILL, "parquet")],
)
def test_resume_loses_and_doubles_nothing(run, stop, suffix):
    with long_run("-o", f"out.{suffix}", stderr=subprocess.PIPE) as process:
        while process.poll() is None and not (
            os.path.exists(f"out.{suffix}.partial")
            and os.path.getsize(f"out.{suffix}.partial") > 10**6
        ):
            time.sleep(0.002)
        process.send_signal(stop)
        assert process.stderr.read() == b""
    assert not os.path.exists(f"out.{suffix}")
    with open(f"out.{suffix}.partial", "a") as file:
        file.write("half a line")
    line = "extract " + " ".join(f"big{i}.npy" for i in range(6)) + " --sample-rate 1MHz"
    assert run(f"{line} -o out.{suffix} --resume --order 3")[0] == 2
    assert run(f"{line} -o out.{suffix} --resume")[0] == run(f"{line} -o whole.{suffix}")[0] == 0
    assert Path(f"out.{suffix}").read_bytes() == Path(f"whole.{suffix}").read_bytes()
    assert [path.name for path in Path().glob("out*")] == [f"out.{suffix}"]


def test_parquet_holds_what_csv_does(run):
    clipped = np.minimum(SIGNAL.samples, 0.5)
    np.savez("b.npz", x=np.vstack([clipped, np.zeros(4096)]), sample_rate=1e6)
    line = "extract a.npz b.npz --field proton --reference 61.74MHz -o"
    for name in ("out.csv", "out.parquet", "out.parquet"):  # its own result may be replaced
        assert run(f"{line} {name}")[0] == 1
    text, table = (
        pd.read_csv("out.csv"),
        pd.read_parquet("out.parquet"),
    )
    assert list(table) == list(text)
    for name in text.select_dtypes("number").columns.drop("channel", errors="ignore"):
        np.testing.assert_allclose(table[name].astype(float), text[name], rtol=1e-12)
    assert (table.file.tolist(), table.ok.tolist()) == (text.file.tolist(), text.ok.tolist())
    assert table["flags"].tolist() == [
        sum(fidfreq.Flag[name] for name in names.split("|") if name)
        for names in text["flags"].fillna("")
    ]
    about = json.loads(pq.read_schema("out.parquet").metadata[b"fidfreq"])
    assert (about["format_version"], about["units"]["frequency"]) == (1, "Hz")
    assert about["options"] == json.loads(text.options[0])
    assert not list(Path().glob("*.partial")) + list(Path().glob("*.progress"))

    table[["frequency"]].to_parquet("other.parquet")
    assert run(f"{line} other.parquet")[0] == run("extract a.npz --format parquet")[0] == 2


def test_a_closed_pipe_is_quiet(run):
    with long_run(stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == b""


@needs_posix
def test_a_terminal_gets_a_progress_bar(run):
    ours, theirs = os.openpty()
    subprocess.run([*COMMAND, "a.npz", "-o", "out.csv"], stderr=theirs, check=True)
    os.close(theirs)
    assert b"/1 files" in os.read(ours, 4096)
    os.close(ours)


def test_info(run):
    out = run("info a.npz")[1]
    assert all(
        text in out for text in (".npz", "5 of 4096", "1000000 Hz ('sample_rate')", "0.0003 s")
    )
    assert "--sample-rate" in run("info a.npy")[1]


@pytest.mark.parametrize("name", ["s.npz", "s.csv"])
def test_simulate(run, name):
    assert (
        run(
            f"simulate -o {name} --frequency 45kHz --count 2 --seed 1 --set probe=trolley "
            "--set tones=90kHz:0.001"
        )[0]
        == 0
    )
    assert fidfreq.extract(fidfreq.read(name)).frequency == pytest.approx([45e3] * 2, abs=1)


def test_spectrum_denoise_and_study(run):
    scans = fidfreq.simulate.fid(
        62_500,
        phase=np.radians(30) * np.arange(24),
        length=512,
        t2=1e-4,
        iq=True,
        noise=0.05,
        seed=1,
    )
    np.savez("scans.npz", x=scans.samples, fs=1e6)
    assert "--record" in run("spectrum scans.npz")[2]
    for line in (
        "spectrum scans.npz --record 4 --autophase",
        "denoise scans.npz --method pcw --phase-step 30",
    ):
        assert run(f"{line} -o s.csv --plot s.png")[0] == 0
        table = pd.read_csv("s.csv")
        assert table.frequency[table["real"].idxmax()] == 62_500
    rows = objects(run("study --scan window=100us:1ms,100us:1.5ms --count 100 --format json")[1])
    assert rows[0]["scatter"] > 1.5 * rows[1]["scatter"]
    assert "harmonics" in run("study a.npz --record 0")[1]


def test_plots(run):
    assert run("extract a.npz --plot run.pdf")[0] == run("extract a.npz --plot pictures")[0] == 0
    assert Path("run.pdf").read_bytes().startswith(b"%PDF")
    assert len(list(Path("pictures").glob("*.png"))) == 6


def test_a_refusal_is_explained_once(run):
    np.save("dead.npy", np.ones((3, 4096)))
    np.save("dead2.npy", np.ones(4096))
    status, _, err = run("extract dead.npy dead2.npy --sample-rate 1MHz")
    assert (status, err.count("all alike")) == (1, 1)


def test_the_adaptive_fit_is_advised_where_it_halves_the_error(run):
    np.save("one.npy", fidfreq.simulate.fid(noise=0.01, seed=1).samples)
    assert run("extract one.npy --sample-rate 1MHz")[2].count("adaptive") == 1
    for more in ("--format json", "--method adaptive"):
        assert run(f"extract one.npy --sample-rate 1MHz {more}")[2] == ""


def test_a_template_is_learnt_and_used(run):
    np.save("many.npy", fidfreq.simulate.standard(count=100, noise=0.0016, seed=1).samples)
    assert run("learn many.npy --sample-rate 1MHz --t0 300us -o p.template")[0] == 0
    expected = fidfreq.extract(
        np.load("many.npy"), 1e6, template=fidfreq.Template.load("p.template")
    )
    status, out, _ = run("extract many.npy --sample-rate 1MHz --template p.template --format json")
    assert (status, [row["frequency"] for row in objects(out)]) == (0, expected.frequency.tolist())
    np.save("one.npy", np.load("many.npy")[0])
    for option in ("--template p.template", "--method adaptive", "--method damped_sine"):
        assert run(f"study one.npy --sample-rate 1MHz --t0 300us {option}")[0] == 0
    status, _, err = run("learn a.npz -o few.template")
    assert (status, "10" in err, Path("few.template").exists()) == (1, True, False)
    status, _, err = run("extract a.npz --template a.npy")
    assert (status, "template" in err) == (2, True)


def test_lines_track_and_echoes(run):
    t = np.arange(8192) / 1e6
    noise = np.random.default_rng(1).normal(0, 0.01, len(t))
    x = np.exp(-t / 9e-3) * (np.cos(2 * np.pi * 5e4 * t) + np.cos(2 * np.pi * 7e4 * t) / 2) + noise
    train = (
        np.exp(-(((t % 2e-3 - 1e-3) / 2e-4) ** 2) - t / 9e-3) * np.cos(2 * np.pi * 5e4 * t) + noise
    )
    np.savez("b.npz", x=x, fs=1e6)
    np.savez("c.npz", x=train, fs=1e6)
    for line, expected in (
        ("lines b.npz", fidfreq.lines(x, 1e6)),
        (
            "track b.npz --interval 1ms --band 60kHz,80kHz",
            fidfreq.track(x, 1e6, interval=1e-3, band=(6e4, 8e4)),
        ),
        ("echoes c.npz --order 3", fidfreq.echoes(train, 1e6, order=3).each),
    ):
        assert run(f"{line} -o out.jsonl --plot out.png")[:2] == (0, "")
        rows = objects(Path("out.jsonl").read_text())
        assert [row["frequency"] for row in rows] == expected.frequency.tolist()
        assert Path("out.png").stat().st_size > 10_000
        assert (
            len(run(line)[1].splitlines())
            == len(run(f"{line} --format csv")[1].splitlines())
            == len(rows) + 1
        )
    assert "T2" in run("echoes c.npz")[2]
    assert {row["record"] for row in objects(run("lines a.npz --format json")[1])} == set(range(5))
    assert [
        run(line)[0] for line in ("echoes b.npz", "track b.npz", "lines a.npz --plot a.png")
    ] == [1, 2, 2]

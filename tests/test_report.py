"""The report: its choice of job and method, its words, and its page."""

import dataclasses
import html
import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import matplotlib.figure
import numpy as np
import pytest

import fidfreq
import instruments
import kinds
from fidfreq import Recording, _explain, plot, simulate
from fidfreq._cli import arguments, main, messages, pictures
from helpers import ROOT, TIME, recording, rms, standard


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("kind", kinds.KINDS)
def test_each_kind_is_told(kind):
    told = [fidfreq.report(kinds.record_of(kind, seed)).kind for seed in range(1000, 1030)]
    assert told.count(kind) >= 28  # three misses have a chance of 2%, at 98% right


def test_the_instruments_records_are_lines():
    told = [
        (fidfreq.report(kinds.record_of(name, seed)).kind, name)
        for name in instruments.FAMILIES
        for seed in range(3)
    ]
    several = ("multiplet", "comagnetometer", "crosstalk", "alkali", "ripple", "second_pulse")
    assert {kind for kind, name in told if name in several} <= {"line", "lines"}
    assert sum(kind != "line" for kind, name in told if name not in several) <= 2


@pytest.mark.parametrize("iq", [False, True])
def test_a_lorentzian_is_measured_at_the_bound(iq):
    made = simulate.fid(50e3, t2=1e-3, noise=0.02, iq=iq, count=150, seed=1)
    results = [fidfreq.report(x, 1e6).result for x in made.samples]
    miss, error = np.array([(r.frequency - 50e3, r.error) for r in results]).T
    bound = fidfreq.uncertainty.cramer_rao(TIME, np.exp(-TIME / 1e-3), 0.02, order=1, iq=iq)
    assert rms(miss) < 1.3 * bound
    assert rms(miss / error) == pytest.approx(1, abs=0.23)
    assert sum(r.flags != 0 for r in results) <= 3


def test_a_line_of_another_shape_keeps_a_true_error():
    made = standard(40)
    results = [fidfreq.report(x, 1e6, t0=made.t0).result for x in made.samples]
    errors = np.array([r.error for r in results])
    assert rms(([r.frequency for r in results] - made.frequency) / errors) < 1.4
    assert np.median(errors) <= np.median(fidfreq.extract(made).error)


def test_a_baseline_outside_the_band_does_not_bias_one_exponential():
    made = simulate.fid(90e3, t2=1e-3, noise=1e-4, count=100, seed=1)
    result = fidfreq.extract(made.samples + 0.6 * np.exp(-TIME / 7e-4), 1e6, method="damped_sine")
    assert rms((result.frequency - 90e3) / result.error) == pytest.approx(1, abs=0.3)
    assert (np.count_nonzero(result.flags) < 5, np.median(result.error) < 0.01) == (True, True)


@pytest.mark.parametrize("tone", [53e3, 31e3, 86e3])  # the last is an alias among the points
def test_what_was_removed_is_named(tone):
    x = simulate.standard(50e3, noise=0.0016, seed=1).samples + 0.1 * np.cos(
        2 * np.pi * tone * TIME
    )
    x[900:903] += 0.8
    found = fidfreq.report(x, 1e6, t0=3e-4)
    parts = {part.kind: part for part in found.removed}
    assert (parts["tone"].frequency, parts["tone"].amplitude) == pytest.approx(
        (tone, 0.1), rel=0.05
    )
    assert parts["tone"].frequency == pytest.approx(tone, abs=20)
    assert 890e-6 <= parts["spike"].start <= 900e-6 < parts["spike"].stop <= 915e-6
    explained = fidfreq.Extractor(4096, 1e6)(Recording(x, 1e6, 3e-4)).explain()
    for text in (str(found), explained):
        assert abs(float(re.search(r"tone at ([\d.]+) Hz", text)[1]) - tone) < 20
        assert re.search(r"spike .* from (59\d|600) µs", text)


@pytest.mark.parametrize(
    ("wander", "verdict"),
    [
        (0, "scatter and errors agree"),
        (np.linspace(0, 9, 200), "drifts"),
        (np.tile([0, 5], 100), "too much"),
    ],
)
def test_a_run_says_whether_scatter_and_errors_agree(wander, verdict):
    found = fidfreq.report(simulate.fid(np.full(200, 50e3) + wander, t2=1e-3, noise=0.01, seed=1))
    assert (found.kind, found.result.ok.shape, verdict in str(found)) == ("line", (200,), True)
    assert "Allan deviation" in found._repr_html_()


@pytest.mark.parametrize(
    ("name", "rate", "kind", "low", "high"),
    [
        ("m3.fid", None, "line", 45_900, 46_020),
        ("sim000.fid", None, "line", 46_992, 47_008),
        ("prospa-phase-cycled", None, "line", 7090, 7190),
        ("varian-water.fid", None, "line", 15_050, 15_070),
        ("tecmag.tnt", None, "line", 120, 140),
        ("mri-3t.npy", 32e3, "line", 4, 5.5),  # its phase falls by 5.3 Hz at first
        ("toluene.npy", 1e4, "lines", 30, 40),
        ("mri-echo.npy", 80e3, "echoes", 7, 18),
        ("no-fid/mains-only.txt", 16_223, "none", 0, 0),
        ("no-fid/envelope-only.txt", None, "none", 0, 0),
        ("no-fid/echo-train.csv", None, "none", 0, 0),
    ],
)
def test_public_recordings(name, rate, kind, low, high):
    found = fidfreq.report(fidfreq.read(recording(name), sample_rate=rate))
    size = np.abs(found.result.frequency)
    assert found.kind == kind
    assert np.isnan(size) if kind == "none" else np.all((low < size) & (size < high))


@pytest.mark.parametrize("name", ["fixed_probe", *kinds.KINDS][:4])
def test_the_call_that_it_names_gives_the_same_number(name, capsys):
    record = kinds.record_of(name, 1)
    found, samples = fidfreq.report(record), record.samples
    again = eval(str(found).splitlines()[-1].strip(), {"fidfreq": fidfreq, "samples": samples})
    assert np.array_equal(again.frequency, found.result.frequency)
    np.save("a b.npy", samples)
    assert main(["report", "a b.npy", "--sample-rate", str(record.sample_rate)]) == 0
    assert main([*shlex.split(capsys.readouterr().out.splitlines()[-1])[1:], "--format=json"]) == 0
    row = json.loads(capsys.readouterr().out.splitlines()[0])
    assert row.get("mean_frequency", row["frequency"]) == np.ravel(found.result.frequency)[0]


def two_channels(name="coil"):
    columns = np.c_[TIME, standard(1).samples[0], np.random.default_rng(1).normal(size=4096)]
    np.savetxt("a.csv", columns, delimiter=",", header=f"time (s),{name},spare")


def test_each_channel_stands_alone_and_like_files_are_a_run(capsys):
    two_channels()
    found = fidfreq.report(fidfreq.read("a.csv"))
    assert {name: each.kind for name, each in found.channels.items()} == {
        "coil": "line",
        "spare": "none",
    }
    Path("run").mkdir()
    for number, x in enumerate(simulate.fid(50e3, t2=1e-3, noise=0.01, count=12, seed=1).samples):
        np.savez(f"run/{number}.npz", x=x, fs=1e6)
    assert main(["report", "run"]) == 0
    assert "from 12 of 12 shots" in capsys.readouterr().out


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_bad_record_has_a_page_too(value):
    found = fidfreq.report(np.full(500, value), 1e6)
    found.save("a.html")
    assert (found.kind, "No line was found" in Path("a.html").read_text()) == ("none", True)


def test_the_page_escapes_names_and_replaces_only_itself():
    two_channels(name := "<script>document.title=1</script>$x^$")
    Path("a.csv").write_text(Path("a.csv").read_text().replace("title=1", "title"))
    for _ in range(2):
        assert main(["report", "a.csv", "-o", "a.html"]) == 0
    page = Path("a.html").read_text()
    assert ("<script" in page, html.escape(name.replace("=1", "")) in page) == (False, True)
    assert set(re.findall(r'(?:src|href)="(\w+:)', page)) == {"data:"}
    Path("a.html").write_text("<html>my logbook</html>")
    assert main(["report", "a.csv", "-o", "a.html"]) == 2


def test_the_page_of_a_million_samples_is_small():
    fidfreq.report(simulate.fid(50e3, t2=0.2, length=10**6, noise=0.1, seed=1)).save("a.html")
    assert 20_000 < Path("a.html").stat().st_size < 1_000_000


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
@pytest.mark.parametrize("width", [360, 1280])
def test_the_page_in_a_browser(width, tmp_path):
    """In a frame of this width, since a window cannot be so narrow. No name resolves."""
    two_channels("a_very_long_name_" * 8)
    assert main(["report", "a.csv", "-o", "a.html"]) == 0
    Path("frame.html").write_text(
        f'<iframe width="{width}" height="9000" srcdoc="{html.escape(Path("a.html").read_text())}">'
        "</iframe><script>onload = () => { const page = frames[0].document;"
        "document.body.textContent = JSON.stringify([page.documentElement.scrollWidth,"
        "page.body.innerText.slice(0, 11), [...page.images].map(i => i.naturalWidth && i.width)]) }"
        "</script>"
    )
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    options += ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-features=MediaRouter"]
    command = ["chromium", *options, f"--user-data-dir={tmp_path}/profile", "--dump-dom"]
    done = subprocess.run(
        [*command, (tmp_path / "frame.html").as_uri()], capture_output=True, text=True, timeout=200
    )
    needed, start, images = json.loads(re.search(r"<body>(.*)</body>", done.stdout)[1])
    assert (needed <= width, start, len(images)) == (True, "One line at", 6)
    assert all(300 < each <= 500 for each in images)


def test_extract_explains_each_record_or_else_each_flag_once(capsys):
    x = standard(3).samples + 0.05 * np.cos(2 * np.pi * 47e3 * TIME)
    x[:, 700:703] += 1
    np.savez("a.npz", x=x, sample_rate=1e6, t0=3e-4)
    assert main(["extract", "a.npz"]) == 0
    assert capsys.readouterr().err.count("SPIKE: a spike") == 1
    for form, stream in (("table", "out"), ("csv", "err")):
        assert main(["extract", "a.npz", "--explain", "--format", form]) == 0
        assert len(re.findall(r"tone at 4(699|700)", getattr(capsys.readouterr(), stream))) == 3


def test_tables_have_units_and_rounded_values(capsys):
    np.savez("a.npz", x=kinds.record_of("lines", 1).samples, fs=1e6)
    for words in (["lines"], ["track", "--interval=1ms"]):
        main([*words, "a.npz"])
        titles, first = (
            re.split(r"\s{2,}", row.strip()) for row in capsys.readouterr().out.splitlines()[:2]
        )
        place = titles.index("frequency (Hz)")
        value, error = first[place : place + 2]
        assert titles[place + 1] == "error (Hz)"
        assert len(value.partition(".")[2]) == len(error.partition(".")[2])
        assert len(error.replace(".", "").strip("0")) <= 2


def test_every_flag_that_a_message_names_exists():
    _, commands = arguments.build_parser()
    known = {flag for parser in commands.values() for flag in parser._option_string_actions}
    package = Path(fidfreq.__file__).parent
    sources = [*package.glob("_[cfr][lie][ilp]*/**/*.py"), Path(_explain.__file__)]
    for path in [*sources, *(ROOT / "cpp/src").rglob("*.cpp")]:
        text = re.sub(r'(?s)""".*?"""|(?://|  # |\n *# )[^\n]*', "", path.read_text("utf-8"))
        for message in re.findall(r'"([^"\n]* [^"\n]*)"', text):
            named = set(re.findall(r"(?<![\w-])--[a-z][\w-]*\w", messages.describe(message)))
            assert named <= known, (path.name, message)


def test_flagged_points_do_not_set_the_axes():
    result = fidfreq.extract(simulate.standard(50e3, noise=0.0016, count=30, seed=1))
    result.frequency[3], result.error[3], result.flags[3] = 9e4, 1e4, fidfreq.Flag.POOR_FIT
    track = fidfreq.track(
        np.cos(np.arange(9000) / 3 + np.random.default_rng(1).normal(0, 0.01, 9000)),
        1e3,
        interval=0.5,
    )
    track = dataclasses.replace(
        track, flags=np.r_[16, track.flags[1:]], frequency=np.r_[400, track.frequency[1:]]
    )
    axes = matplotlib.figure.Figure().subplots(4)
    plot.run(result, ax=axes[0])
    plot.track(track, axes=axes[1:])
    assert (np.ptp(axes[0].get_ylim()) < 10, np.ptp(axes[1].get_ylim()) < 1) == (True, True)


def test_channels_are_not_drawn_as_shots(monkeypatch):
    two_channels()
    drawn = []
    monkeypatch.setattr(pictures.plot, "diagnostic", lambda record, **_: drawn.append(record))
    monkeypatch.setattr(pictures.plot, "run", None)
    main(["extract", "a.csv", "--plot", "a.png"])
    assert (len(drawn), Path("a.png").exists()) == (2, True)

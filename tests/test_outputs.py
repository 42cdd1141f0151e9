"""A command never destroys a recording, and still rewrites its own results."""

import json
from pathlib import Path

import h5py
import numpy as np
import pyarrow.parquet as pq
import pytest

from fidfreq._cli import main
from fidfreq._cli.measuring import Job
from helpers import TIME, load, needs_posix, python, standard

SHOTS = standard(12).samples
COMMANDS = [
    "extract a.csv -o out.csv",
    "extract a.csv -o out.jsonl",
    "extract a.csv --plot out.png",
    "extract a.csv --plot out.svg",
    "extract a.csv --plot out.pdf",
    "lines a.csv -o out.csv",
    "lines a.csv -o out.jsonl",
    "track a.csv --interval 1ms -o out.csv",
    "spectrum a.csv -o out.csv",
    "denoise shots.npz -o out.csv",
    "learn shots.npz -o out.template",
    "simulate -o out.csv",
    "simulate -o out.npy",
    "simulate -o out.npz",
]


@pytest.fixture(autouse=True)
def _recordings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("a.csv", np.c_[TIME, SHOTS[0]], delimiter=",", header="time (s),signal")
    np.savez("shots.npz", x=SHOTS, sample_rate=1e6, t0=3e-4)


@pytest.mark.parametrize("line", COMMANDS)
def test_only_a_result_is_replaced_without_force(line, capsys):
    words = line.split()
    output, data = Path(words[-1]), Path("a.csv").read_bytes()
    output.write_bytes(data)
    assert main(words) == 2
    assert "--force" in capsys.readouterr().err
    assert output.read_bytes() == data
    assert main([*words, "--force"]) == 0
    assert main(words) == 0
    output.write_bytes(b"")
    assert main(words) == 0
    assert output.read_bytes() not in (b"", data)


@needs_posix
def test_force_never_replaces_an_input(capsys):
    Path("run").mkdir()
    Path("run/a.csv").write_bytes(Path("a.csv").read_bytes())
    Path("run/b.json").write_text(json.dumps({"sample_rate": 1e6, "x": SHOTS[0].tolist()}))
    Path("link.csv").symlink_to("a.csv")
    Path("s.bin").write_text('<?xml version="1.0"?>\n<Database SaveItemType="Data"></Database>')
    Path("s.Wfm.bin").write_bytes(bytes(range(200)))
    for source, output in (
        ("a.csv", "a.csv"),
        ("a.csv", "link.csv"),
        ("run", "run/b.json"),
        ("s.bin", "s.Wfm.bin"),
    ):
        before = Path(output).read_bytes()
        assert main(["extract", source, "--format", "csv", "--force", "-o", output]) == 2
        assert "is an input" in capsys.readouterr().err
        assert Path(output).read_bytes() == before


def test_force_never_replaces_standard_input_or_a_virtual_source():
    layout = h5py.VirtualLayout((4096,), float)
    layout[:] = h5py.VirtualSource("part.h5", "x", (4096,))
    with h5py.File("part.h5", "w") as part, h5py.File("whole.h5", "w") as whole:
        part["x"] = SHOTS[0]
        whole.create_virtual_dataset("x", layout)
    assert main(["extract", "whole.h5", "-o", "part.h5", "--format=csv", "--force"]) == 2
    with open("a.csv") as file:
        done = python("-m", "fidfreq", "extract", "-", "-o", "a.csv", "--force", stdin=file)
    assert (done.returncode, "is an input" in done.stderr) == (2, True)


def test_a_result_with_further_columns_is_the_users():
    assert main(["extract", "a.csv", "-o", "out.parquet"]) == 0
    pq.write_table(pq.read_table("out.parquet").append_column("x", [[SHOTS[0]]]), "mine.parquet")
    assert main(["extract", "a.csv", "-o", "mine.parquet"]) == 2


@pytest.mark.parametrize("count", [1, 1200])
def test_an_input_that_is_saved_anew_while_it_is_read(count, monkeypatch, capsys):
    np.tile(SHOTS, (100, 1)).astype("f4").tofile("run.bin")
    measured = Job.measured

    def disturbed(job, part):
        np.tile(SHOTS[5], count).astype("f4").tofile("run.bin")
        return measured(job, part)

    monkeypatch.setattr(Job, "measured", disturbed)
    words = "extract run.bin --dtype f4 --record-length 4096 --sample-rate 1MHz -o out.csv"
    assert main(words.split()) == 1
    assert "while it was read" in capsys.readouterr().err
    assert load("out.csv").frequency.round().nunique() == len(SHOTS)


def test_it_ends_with_the_count_of_each_flag(capsys):
    np.savez("b.npz", x=[SHOTS[0], SHOTS[1].clip(-0.5, 0.5), 0 * SHOTS[0]], sample_rate=1e6)
    assert main(["extract", "b.npz", "-o", "out.csv"]) == 1
    last = capsys.readouterr().err.splitlines()[-1]
    assert last.startswith("fidfreq: out.csv: wrote 3 rows, 1 with NO_SIGNAL, 1 with CLIPPED")


def test_results_in_an_input_folder_are_rewritten_and_not_read():
    Path("shots.npz").unlink()
    assert main(["lines", "a.csv", "-o", "lines.csv"]) == 0
    for _ in range(2):
        assert main(["extract", ".", "-o", "out.csv"]) == 0
    assert len(Path("out.csv").read_text().splitlines()) == 2


@pytest.mark.skipif(not Path("/dev/stdout").exists(), reason="there is no /dev/stdout")
@pytest.mark.parametrize("line", [COMMANDS[0], *COMMANDS[5:-2]])
def test_every_command_writes_to_standard_output(line, capfdbinary):
    assert main([*line.split()[:-1], "/dev/stdout"]) == 0
    starts = (b"file,", b"channel,", b"frequency,", b"fidfreq-template", b"# simulated")
    assert capfdbinary.readouterr().out.startswith(starts)


@pytest.mark.parametrize("command", ["extract", "extract --format csv", "info", "lines"])
def test_names_stay_text(command, capsys):
    header = "time (s),\x1b[31m`band`,other"
    np.savetxt("`t0`.csv", np.c_[TIME, SHOTS[:2].T], delimiter=",", header=header)
    assert main([*command.split(), "`t0`.csv"]) == 0
    assert main([*command.split(), "`t0`.csv", "--channel", "absent"]) == 1
    printed = capsys.readouterr()
    assert "\\x1b[31m`band`" in printed.out
    assert "`t0`.csv: --channel is 'absent'; choose among '\\x1b[31m`band`'" in printed.err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_noise_model_may_have_a_byte_order_mark(encoding):
    model = {"format": "fidfreq-noise", "format_version": 1, "sigma": 0.002}
    Path("noise.json").write_text(json.dumps(model), encoding)
    assert main(["extract", "a.csv", "--noise", "noise.json"]) == 0

"""What a release offered and stored must keep working. See docs/contributing.md."""

import csv
import enum
import inspect
import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import fidfreq
from fidfreq import plot
from fidfreq._cli import arguments, main
from helpers import ROOT, load

STORED = ROOT / "tests/stored"


def signature(name, function):
    yield name
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        default = (
            "" if p.default is p.empty else f" = {getattr(p.default, '__name__', repr(p.default))}"
        )
        yield f"{name}({place if p.kind is p.POSITIONAL_OR_KEYWORD else '*'}: {p.name}{default})"


def python_surface(module):
    for name in module.__all__:
        item, full = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(item):
            yield from python_surface(item)
        elif isinstance(item, enum.EnumMeta):
            yield from (f"{full}.{member.name} = {member.value}" for member in item)
        else:
            yield from signature(full, item) if callable(item) else [full]
            for member in vars(item) if inspect.isclass(item) else ():
                value = getattr(item, member)
                if not member.startswith("_"):
                    yield from (
                        signature(f"{full}.{member}", value)
                        if inspect.isroutine(value) and callable(value)
                        else [f"{full}.{member}"]
                    )


def surface():
    yield from python_surface(fidfreq)
    yield from python_surface(plot)
    for command, parser in arguments.build_parser()[1].items():
        for flag, action in parser._option_string_actions.items():
            yield from (
                f"fidfreq {command} {flag} {choice}".strip() for choice in action.choices or [""]
            )
    header = re.sub(
        r"/\*.*?\*/|#[^\n]*", "", (ROOT / "cpp/include/fidfreq/fidfreq.h").read_text(), flags=re.S
    )
    yield from re.findall(r"FIDFREQ_\w+ = -?\d+", header)
    yield from (" ".join(text.split()) for text in re.findall(r"FIDFREQ_API [^;]*", header))
    for name, body in re.findall(r"struct (\w+) {(.*?)}", header, re.S):
        yield from (
            f"{name} {i}: {field}" for i, field in enumerate(re.findall(r"(\w+ \w+);", body))
        )


def test_the_public_surface_is_the_pinned_one():
    now, pinned = set(surface()), set((STORED / "surface.txt").read_text().splitlines())
    assert now <= pinned
    # An argument that was required may gain a default.
    assert pinned <= now | {re.sub(r" = .*\)$", ")", line) for line in now}


def test_noise_models_of_version_1():
    assert fidfreq.Noise.load(STORED / "noise-white-1.json").sigma == 0.0016
    coloured = fidfreq.Noise.load(STORED / "noise-coloured-1.json")
    assert (coloured.frequencies.tolist(), coloured.density.tolist()) == (
        [0, 9e4, 5e5],
        [3e-11, 2e-11, 1e-14],
    )


@pytest.mark.parametrize(
    ("suffix", "parse"), [("csv", csv.DictReader), ("jsonl", lambda lines: map(json.loads, lines))]
)
def test_results_of_version_1_keep_their_columns(tmp_path, suffix, parse):
    path = tmp_path / f"now.{suffix}"
    main(
        [
            "extract",
            str(ROOT / "examples/simulated.csv"),
            "--field",
            "shielded_proton",
            "--reference",
            "61.74MHz",
            "-o",
            str(path),
        ]
    )
    (old,), (new,) = (
        parse(file.read_text().splitlines()) for file in (STORED / f"results-1.{suffix}", path)
    )
    assert int(old["format_version"]) == 1
    assert {name: type(new[name]) for name in old} == {
        name: type(value) for name, value in old.items()
    }
    assert float(new["frequency"]) == pytest.approx(
        float(old["frequency"]), abs=float(old["error"])
    )
    assert float(new["tesla"]) == pytest.approx(float(old["tesla"]), abs=float(old["tesla_error"]))


def test_parquet_results_of_version_1_keep_their_columns(tmp_path):
    path = tmp_path / "now.parquet"
    field = ["--field", "shielded_proton", "--reference", "61.74MHz"]
    main(["extract", str(ROOT / "examples/simulated.csv"), *field, "-o", str(path)])
    old, new = pq.read_table(STORED / "results-1.parquet"), pq.read_table(path)
    assert list(new.schema)[: old.num_columns] == list(old.schema)
    was, now = (json.loads(table.schema.metadata[b"fidfreq"]) for table in (old, new))
    assert was["format_version"] == 1
    assert all(was[name].items() <= now[name].items() for name in ("units", "flags"))
    assert abs(new["frequency"][0].as_py() - old["frequency"][0].as_py()) < old["error"][0].as_py()


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "parquet"])
def test_a_run_that_version_1_2_left_unfinished(tmp_path, monkeypatch, suffix):
    """It had measured the two records of a.bin, and was writing those of b.bin."""
    monkeypatch.chdir(tmp_path)
    shots = fidfreq.simulate.standard([41e3, 42e3, 43e3, 44e3], amplitude=8e3, noise=13, seed=1)
    for name, records in zip("ab", np.split(shots.samples.astype("<i2"), 2), strict=True):
        records.tofile(f"{name}.bin")
        os.utime(f"{name}.bin", (1.7e9, 1.7e9))
    kept = {f"out.{suffix}.{end}": f"stopped-1.{suffix}.{end}" for end in ("partial", "progress")}
    for name, stored in kept.items():
        shutil.copy(STORED / stored, name)
    line = f"extract a.bin b.bin --dtype i2 --record-length 4096 --sample-rate 1MHz -o out.{suffix}"
    assert main([*line.split(), "--resume", "--order=3"]) == 2
    assert all(Path(name).read_bytes() == (STORED / kept[name]).read_bytes() for name in kept)
    assert main([*line.split(), "--resume"]) == 0
    found = load(f"out.{suffix}")
    assert found.frequency.round(-3).tolist() == [41e3, 42e3, 43e3, 44e3]
    assert found.fidfreq_version.dropna().tolist() == ["1.2.0", fidfreq.__version__]
    assert not list(Path().glob("out.*.*"))


def test_templates_of_version_1():
    template = fidfreq.Template.load(STORED / "probe-1.template")
    assert (template.length, template.sample_rate, template.t0) == (4096, 1e6, 3e-4)
    shots = fidfreq.simulate.standard(50_100, count=50, noise=0.0016, seed=2)
    result = fidfreq.extract(shots, template=template)
    assert not result.flags.any()
    assert result.frequency.mean() == pytest.approx(50_100, abs=0.03)
    assert result.error.max() < 0.04

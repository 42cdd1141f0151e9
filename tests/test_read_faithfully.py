"""Layouts that are easily misread, and sound files that must not be called damaged."""

import gzip
import io
import json
import struct
import zipfile

import awkward
import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uproot

import fidfreq
from test_read_acquisition import COUNTS, IQ, RATE, jeol, midas, sigmf

X = COUNTS[0]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(name, content):
    with open(name, "wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
    return name


def read(name, **options):
    return fidfreq.read(name, **{"sample_rate": RATE, **options})


def as_parquet(rows):
    pq.write_table(pa.table({"event": range(len(rows)), "w": rows}), "a.parquet", row_group_size=2)
    return "a.parquet"


def as_struct(rows):
    pq.write_table(pa.table({"e": [{"n": 1, "w": row} for row in rows]}), "a.parquet")
    return "a.parquet"


def as_root(rows):
    with uproot.recreate("a.root") as file:
        file.mktree("tree", {"w": "var * int16"}).extend({"w": awkward.Array(rows)})
    return "a.root"


def as_hdf5(rows):
    with h5py.File("a.h5", "w") as file:
        shots = file.create_dataset("w", (len(rows),), h5py.vlen_dtype("i2"))
        for i, row in enumerate(rows):
            shots[i] = np.array(row, "i2")
    return "a.h5"


def as_sigmf(rows):
    starts = np.cumsum([0, *map(len, rows)])[:-1].tolist()
    about = {"core:datatype": "ri16_le"}
    captures = [{"core:sample_start": start} for start in starts]
    saved("a.sigmf-data", np.concatenate(rows).astype("<i2").tobytes())
    return saved("a.sigmf-meta", json.dumps({"global": about, "captures": captures}))


def as_wavedump(rows):
    bodies = [np.array(row, "<u2").tobytes() for row in rows]
    heads = (struct.pack("<6I", 24 + len(b), 31, 0, 2, i, i) for i, b in enumerate(bodies))
    return saved("a.dat", b"".join(map(bytes.__add__, heads, bodies)))


EVENT_FORMATS = {
    "parquet": as_parquet,
    "struct": as_struct,
    "root": as_root,
    "hdf5": as_hdf5,
    "sigmf": as_sigmf,
    "wavedump": as_wavedump,
    "midas": lambda rows: saved("a.mid", midas([np.array(row) for row in rows])),
    "json": lambda rows: saved("a.json", json.dumps({"w": rows})),
}


@pytest.mark.parametrize("kind", EVENT_FORMATS)
def test_unlike_and_empty_events_have_one_rule(kind):
    def events(*lengths):
        return EVENT_FORMATS[kind]([X[:n].astype(int).tolist() for n in lengths])

    gap = np.full(100, np.nan)
    lengths = (100, 100, 0, 100) if kind == "wavedump" else (0, 100, 0, 100)
    expected = [X[:100] if n else gap for n in lengths]
    assert np.array_equal(read(events(*lengths)).samples, expected, equal_nan=True)
    name = events(100, 100, 220, 90, 0, 100)
    with pytest.raises(ValueError, match=r"differ in length.*give `record_length`"):
        read(name)
    found = read(name, record_length=100)
    assert np.array_equal(found.samples, [X[:100]] * 3 + [gap, X[:100]], equal_nan=True)
    assert "1 shorter events are left out" in "".join(found.notes)
    if kind == "parquet":
        assert found.serials.tolist() == [0, 1, 2, 4, 5]


def test_many_captures_with_headers():
    captures = [{"core:sample_start": 16 * i, "core:header_bytes": 2} for i in range(5000)]
    saved("a.sigmf-data", np.arange(17 * 5000).astype("<i2").tobytes())
    about = {"global": {"core:datatype": "ri16_le"}, "captures": captures}
    found = read(saved("a.sigmf-meta", json.dumps(about))).samples
    assert np.array_equal(found, np.arange(17 * 5000).astype("i2").reshape(-1, 17)[:, 1:])


def test_packed_recordings():
    with zipfile.ZipFile("a.sigmf.zip", "w") as archive:
        archive.writestr("a/a.sigmf-meta", sigmf("cf32_le"))
        archive.writestr("a/a.sigmf-data", IQ.astype("<c8").tobytes())
    assert np.array_equal(read("a.sigmf.zip").samples, IQ.astype("c8").ravel())
    packed = saved("a.bin.gz", gzip.compress(COUNTS.astype("i2").tobytes()))
    assert np.array_equal(read(packed, dtype="i2", record_length=301).samples, COUNTS)


@pytest.mark.parametrize("kind", [pa.duration("ns"), pa.timestamp("ns")])
@pytest.mark.parametrize("as_lists", [False, True])
def test_typed_times_are_scaled_once(kind, as_lists):
    times = (pa.types.is_timestamp(kind) * 1_790_000_000_123_456_789 + 16 * np.arange(301)).tolist()
    columns = {"t_ns": pa.array(times, kind), "v": X}
    if as_lists:
        stamps = pa.array([1_790_000_000_500], pa.timestamp("ms"))
        columns = {"t_ns": pa.array([times], pa.list_(kind)), "v": [X], "timestamp_ms": stamps}
    pq.write_table(pa.table(columns), "a.parquet")
    found = fidfreq.read("a.parquet")
    assert (found.sample_rate, found.t0) == (pytest.approx(62.5e6, rel=1e-9), None)
    assert not as_lists or found.event_times.tolist() == [1_790_000_000.5]


@pytest.mark.parametrize("shape", [(4, 301), (2, 2, 301)])
def test_tensors(shape):
    column = pa.FixedShapeTensorArray.from_numpy_ndarray(COUNTS.reshape(shape))
    pq.write_table(pa.table({"w": column}), "a.parquet")
    assert np.array_equal(read("a.parquet").samples, COUNTS.reshape(shape))


def test_hdf5_samples_in_other_files(tmp_path):
    (run := tmp_path / "run").mkdir()
    saved("raw.bin", (-COUNTS).tobytes())  # of another run
    saved(run / "raw.bin", COUNTS.tobytes())
    with h5py.File(run / "part.h5", "w") as file:
        file.create_dataset("w", COUNTS.shape, float, external=[("raw.bin", 0, COUNTS.nbytes)])
        file["second/name"] = h5py.SoftLink("/w")
    with h5py.File(run / "linked.h5", "w") as file:
        file["entry/data"] = h5py.ExternalLink("part.h5", "/w")
    for name, channel in (("part.h5", None), ("part.h5", "second/name"), ("linked.h5", None)):
        assert np.array_equal(read(run / name, channel=channel).samples, COUNTS)
    layout = h5py.VirtualLayout(COUNTS.shape, float)
    layout[:] = h5py.VirtualSource("part.h5", "w", COUNTS.shape)
    with h5py.File(run / "virtual.h5", "w") as file:
        file.create_virtual_dataset("w", layout)
    with pytest.raises(ValueError, match="has external samples"):
        read(run / "virtual.h5")
    (run / "part.h5").unlink()
    for name in ("linked.h5", "virtual.h5"):
        with pytest.raises(ValueError, match=r"'part\.h5', which is missing"):
            read(run / name)


def test_hdf5_pairs_and_plug_ins():
    pairs = np.zeros(COUNTS.shape, [("r", "i2"), ("i", "i2")])
    pairs["r"], pairs["i"] = COUNTS, -COUNTS
    with h5py.File("a.h5", "w") as file:
        file["pairs"] = pairs
        options = {"chunks": (99,), "compression": 32999, "allow_unknown_filter": True}
        file.create_dataset("packed", (99,), float, **options).id.write_direct_chunk((0,), b"abc")
    assert np.array_equal(read("a.h5", channel="pairs").samples, COUNTS * (1 - 1j))
    with pytest.raises(ValueError, match="filter 32999, a plug-in"):
        read("a.h5", channel="packed")


def midas_event(data, code, order="<"):
    bank = struct.pack(f"{order}4sII", b"W200", code, len(data)) + data + bytes(-len(data) % 8)
    body = struct.pack(f"{order}II", len(bank), 17) + bank
    return struct.pack("<HHIII", 1, 0, 0, 0, len(body)) + body


def test_midas_banks_of_a_front_end():
    events = [midas_event(X.astype(f"{order}u2").tobytes(), 4, order) for order in "><"]
    assert np.array_equal(read(saved("a.mid", b"".join(events))).samples, [X, X])
    data = COUNTS[:2, :300].astype("<u2").tobytes()
    head = struct.pack("<4I", 0xA0000004 + len(data) // 4, 0b1010, 7, 99)
    found = read(saved("a.mid", midas_event(head + data, 6)), channel="W200")
    assert found.channels == ("W200/1", "W200/3")
    assert np.array_equal(found.samples[:, 0], COUNTS[:2, :300])
    assert "two samples" in "".join(read(saved("a.mid", midas_event(data, 6))).notes)
    with pytest.raises(ValueError, match="packing that is not supported"):
        read(saved("a.mid", midas_event(head + b"\xff" * len(data), 6)))


def test_wavedump_with_eight_words():
    rows = (COUNTS / 4).astype("<f4")
    head = struct.Struct("<8I")
    events = (
        head.pack(32 + r.nbytes, 31, 0, 2, i, i, 32768, 517) + r.tobytes()
        for i, r in enumerate(rows)
    )
    assert np.array_equal(read(saved("a.dat", b"".join(events))).samples, rows)


def test_jeol_states_its_delay():
    content = bytearray(jeol())
    struct.pack_into("<I", content, 1368, 2)
    for place, (name, text) in enumerate({b"orders": b"2 54 73", b"factors": b"8  2"}.items()):
        struct.pack_into("<16x16si28s", content, 1440 + 64 * place, text, 0, name)
    found = fidfreq.read(saved("a.jdf", content))
    assert (found.t0 * RATE, found.notes) == (pytest.approx(53 / 32 + 18), ())


def test_varian_blocks_have_scales(tmp_path):
    (folder := tmp_path / "a.fid").mkdir()
    blocks = [
        struct.pack(">hhhhi16x", power, 1, 0, 0, scans) + np.full(64, size, ">i2").tobytes()
        for power, scans, size in ((0, 1, 400), (2, 1, 100), (-1, 2, 1600))
    ]
    saved(folder / "fid", struct.pack(">6ihhi", 3, 1, 64, 2, 128, 156, 0, 1, 1) + b"".join(blocks))
    entry = "{} {} {} 1e9 0 0 2 1 0 1 64\n{}\n0\n".format
    parameters = entry("sw", 1, 1, "1 5000") + entry("tau", 6, 1, "3 50 100 200")
    saved(folder / "procpar", parameters + entry("array", 2, 2, '1 "tau"'))
    found = fidfreq.read(folder)
    assert np.all(found.samples == 400 + 400j)
    assert found.delays == pytest.approx([50e-6, 100e-6, 200e-6])


def test_jcamp_with_decimal_commas():
    head = "##TITLE=a\n##DATA TYPE=NMR FID\n##XUNITS=SECONDS\n##FIRSTX=0\n##LASTX=0,31\n"
    lines = "".join(f"0,{i:02} {i},5 {i + 1},5\n" for i in range(0, 32, 2))
    text = f"{head}##YFACTOR=0,5\n##NPOINTS=32\n##XYDATA=(X++(Y..Y))\n{lines}##END=\n"
    found = fidfreq.read(saved("a.dx", text))
    assert found.sample_rate == pytest.approx(100)
    assert found.samples == pytest.approx((np.arange(32) + 0.5) / 2)


def test_text_that_looks_like_something_else():
    commented = "// exported\n/* twice */\n" + json.dumps({"signal": X.tolist()})
    assert np.array_equal(read(saved("a.json", commented)).samples, X)
    with pytest.raises(ValueError, match="the word 'n/a' among"):
        read(saved("a.json", json.dumps({"signal": ["n/a", *X]})))
    table = io.StringIO()
    np.savetxt(table, np.c_[np.arange(301) / RATE, X, X], delimiter=",")
    found = fidfreq.read(saved("a.csv", "time (s),T=4K,CH2: ref\n" + table.getvalue()))
    assert found.channels == ("T=4K", "CH2: ref")


def test_no_exception_speaks_for_itself():
    with h5py.File("a.h5", "w") as file:
        file["note"] = "no samples"
    with pytest.raises(ValueError, match="holds no array of samples"):
        read("a.h5")
    content = bytearray(jeol())
    content[25:27] = b"\1\1"  # three axes
    with pytest.raises(ValueError, match="layout that is not supported") as caught:
        read(saved("a.jdf", content))
    assert "damaged" not in str(caught.value)

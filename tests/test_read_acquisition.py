"""What data acquisitions write: MIDAS, WaveDump, SigMF and Parquet; also FLAC, NIfTI and JEOL."""

import gzip
import io
import json
import struct
import tarfile
import tracemalloc

import lz4.frame
import nibabel
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import fidfreq
from fidfreq._cli import main

RATE, LINES = 250e3, np.array([12_500, 12_600, 12_700, 12_800])
K = np.arange(301)
IQ = np.exp(-K / 150 + 2j * np.pi * LINES[:, None] / RATE * K)
COUNTS = np.round(8000 + 5000 * IQ.real + np.random.default_rng(1).normal(0, 4, IQ.shape))


def midas(rows=COUNTS, flags=17, order="<"):
    def event(kind, mask, serial, body):
        return (
            struct.pack(f"{order}HHIII", kind, mask, serial, 1_700_000_000 + serial, len(body))
            + body
        )

    def bank(name, code, values):
        layout = {1: "4sHH", 17: "4sII", 49: "4sII4x"}[flags]
        data = values.tobytes()
        return struct.pack(order + layout, name, code, len(data)) + data + bytes(-len(data) % 8)

    def banks(*parts):
        return struct.pack(f"{order}II", sum(map(len, parts)), flags) + b"".join(parts)

    slow = bank(b"TEMP", 9, np.ones(3, f"{order}f4"))
    events = [event(0x8000, 0x494D, 42, b"<odb/>")]
    for i, row in enumerate(rows):
        events.append(
            event(1, 0, 10 + 2 * i, banks(slow, bank(b"FID0", 4, row.astype(f"{order}u2"))))
        )
        events.append(event(2, 0, i, banks(slow)))
    return b"".join([*events, event(0x8001, 0x494D, 42, b"<odb/>")])


def wavedump(rows=COUNTS, dtype="<u2"):
    bodies = [row.astype(dtype).tobytes() for row in rows]
    return b"".join(
        struct.pack("<6I", 24 + len(body), 31, 0, 2, 10 + 2 * i, 1000 * i) + body
        for i, body in enumerate(bodies)
    )


def wavedump_text(rows=COUNTS):
    return "".join(
        f"Record Length: {len(row)}\nBoardID: 31\nChannel: 2\nEvent Number: {10 + 2 * i}\n"
        f"Pattern: 0x0000\nTrigger Time Stamp: {1000 * i}\nDC offset (DAC): 0x7FFF\n"
        + "".join(f"{value:.0f}\n" for value in row)
        for i, row in enumerate(rows)
    ).encode()


EVENT_FILES = {
    "a.mid": midas(),
    "old.mid": midas(flags=1),
    "aligned.mid": midas(flags=49, order=">"),
    "a.mid.gz": gzip.compress(midas(), mtime=0),
    "a.mid.lz4": lz4.frame.compress(midas()),
    "wave2.dat": wavedump(),
    "wave2.txt": wavedump_text(),
}


def read(folder, name, content, **options):
    (folder / name).write_bytes(content)
    return fidfreq.read(folder / name, **{"sample_rate": RATE, **options})


@pytest.mark.parametrize("name", EVENT_FILES)
def test_each_event_is_a_record_with_its_serial_number_and_time(tmp_path, name):
    found = read(tmp_path, name, EVENT_FILES[name])
    assert np.array_equal(found.samples, COUNTS)
    assert found.serials.tolist() == [10, 12, 14, 16]
    times = 1_700_000_000 + found.serials if ".mid" in name else [0, 1000, 2000, 3000]
    assert np.array_equal(found.event_times, times)
    for suffix, load in (("csv", pd.read_csv), ("parquet", pd.read_parquet)):
        output = tmp_path / f"result.{suffix}"
        assert (
            main(["extract", str(tmp_path / name), "--sample-rate=250kHz", "-o", str(output)]) == 0
        )
        table = load(output)
        assert list(table.columns[-3:]) == ["serial", "event_time", "probe"]
        assert table.serial.tolist() == [10, 12, 14, 16]
        assert np.array_equal(table.event_time, times)
        assert table.frequency.to_numpy() == pytest.approx(LINES, abs=20)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


@pytest.mark.parametrize("name", EVENT_FILES)
@given(share=st.floats(0, 1))
def test_a_file_that_is_cut_gives_its_whole_events(folder, name, share):
    content = EVENT_FILES[name]
    try:
        found = read(folder, name, content[: int(share * len(content))])
    except ValueError as error:
        assert share < 0.4 or name.endswith("lz4")  # whose one block is lost whole
        assert "; " in str(error)  # noqa: PT017
        return
    rows = np.atleast_2d(found.samples)
    if found.serials is not None:  # a few bytes of a header may pass for other text
        assert np.array_equal(rows, COUNTS[: len(rows)])
        assert len(rows) >= int(4 * share - 0.6)


def test_a_cut_is_noted(tmp_path):
    for name in ("a.mid", "a.mid.gz", "wave2.dat", "wave2.txt"):
        found = read(tmp_path, name, EVENT_FILES[name][:-200])
        assert len(found.samples) == 3
        assert any("cut short after 3 whole events" in note for note in found.notes)


def test_banks_are_chosen_and_events_of_other_lengths_need_a_word(tmp_path):
    assert read(tmp_path, "a.mid", midas(), channel="fid0").channels == ("FID0",)
    with pytest.raises(ValueError, match="choose among 'FID0'"):
        read(tmp_path, "a.mid", midas(), channel="FID1")
    uneven = midas([COUNTS[0], COUNTS[1, :99], COUNTS[2]])
    with pytest.raises(ValueError, match="most have 301; give `record_length`"):
        read(tmp_path, "a.mid", uneven)
    found = read(tmp_path, "a.mid", uneven, record_length=300)
    assert np.array_equal(found.samples, COUNTS[::2, :300])
    assert found.serials.tolist() == [10, 14]
    found = read(tmp_path, "a.mid", midas(COUNTS[:, :300]), record_length=100)
    assert (found.samples.shape, found.serials[2:4].tolist()) == ((4, 3, 100), [10, 12])


@pytest.mark.parametrize(
    ("dtype", "gain"), [("u1", 1 / 64), ("<f4", 0.26), ("<u2", 0.01), ("<u2", 4)]
)
def test_wavedumps_type_of_number_is_recognised(tmp_path, dtype, gain):
    rows = (gain * COUNTS[:, :300]).astype(dtype)
    for options in ({}, {"dtype": dtype}):
        assert np.array_equal(
            read(tmp_path, "w.dat", wavedump(rows, dtype), **options).samples, rows
        )


@pytest.mark.parametrize("name", ["long.mid.gz", "long.dat", "long.parquet"])
def test_a_long_run_is_measured_in_bounded_memory(tmp_path, name):
    rows = np.tile(np.resize(COUNTS[0], 2**14), (2400, 1)).astype("u2")  # 79 MB
    if name.endswith("parquet"):
        lists = pa.FixedSizeListArray.from_arrays(pa.array(rows.ravel()), rows.shape[1])
        pq.write_table(pa.table({"fid": lists}), tmp_path / name, row_group_size=100)
    else:
        content = wavedump(rows) if name.endswith("dat") else gzip.compress(midas(rows), 1)
        (tmp_path / name).write_bytes(content)
    tracemalloc.start()
    words = ["--sample-rate=250kHz", "--effort=quick", "-o", str(tmp_path / "a.csv")]
    main(["extract", str(tmp_path / name), *words])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(pd.read_csv(tmp_path / "a.csv")) == 2400
    assert peak < rows.nbytes / 2


def sigmf(datatype, captures=({"core:sample_start": 0},), **more):
    about = {"core:datatype": datatype, "core:sample_rate": RATE, **more}
    return json.dumps({"global": about, "captures": list(captures)}).encode()


def tar(**members):
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w") as archive:
        for suffix, data in members.items():
            info = tarfile.TarInfo(f"a/a.sigmf-{suffix}")
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return content.getvalue()


def test_sigmf_in_each_form(tmp_path):
    pairs = np.round(1000 * IQ[:2].T)  # two channels take turns
    data = np.stack([pairs.real, pairs.imag], -1).astype(">i2").tobytes()
    meta = sigmf("ci16_be", **{"core:num_channels": 2})
    (tmp_path / "a.sigmf-meta").write_bytes(meta)
    (tmp_path / "a.sigmf-data").write_bytes(data + b"\1")
    (tmp_path / "b.sigmf").write_bytes(tar(meta=meta, data=data))
    for name in ("a.sigmf-meta", "a.sigmf-data", "b.sigmf"):
        found = fidfreq.read(tmp_path / name)
        assert np.array_equal(found.samples, pairs.T)
        assert (found.sample_rate, bool(found.notes)) == (RATE, name != "b.sigmf")
    output = tmp_path / "a.sigmf-data"
    assert (
        main(
            ["lines", str(tmp_path / "a.sigmf-meta"), "--format=csv", "--force", "-o", str(output)]
        )
        == 2
    )


def test_sigmf_captures_are_records(tmp_path):
    captures = [
        {
            "core:sample_start": 301 * i,
            "core:header_bytes": 6,
            "core:datetime": f"1970-01-01T00:01:0{i}.5Z",
        }
        for i in range(4)
    ]
    (tmp_path / "a.sigmf-meta").write_bytes(sigmf("cf32_le", captures))
    data = b"".join(bytes(6) + row.astype("<c8").tobytes() for row in IQ)
    found = read(tmp_path, "a.sigmf-data", data[:-100])
    assert np.array_equal(found.samples, IQ[:3].astype("c8"))
    assert (found.event_times.tolist(), len(found.notes)) == ([60.5, 61.5, 62.5], 1)


def parquet(metadata=None, **columns):
    pq.write_table(
        pa.table(columns, metadata=metadata), content := io.BytesIO(), row_group_size=3000
    )
    return content.getvalue()


def test_parquet_with_a_record_a_row(tmp_path):
    content = parquet(
        {"sample_rate": "250 kHz"},
        event=[7, 8, 9, 11],
        timestamp=pa.array([1500, 2500, 3500, 4500], pa.timestamp("ms")),
        fid=[*COUNTS[:3].astype("i2"), None],
        operator=list("abcd"),
    )
    found = read(tmp_path, "a.parquet", content, sample_rate=None)
    assert np.array_equal(found.samples[:3], COUNTS[:3])
    assert np.isnan(found.samples[3]).all()
    assert (found.sample_rate, found.serials[3], found.event_times[3]) == (RATE, 11, 4.5)
    with pytest.raises(ValueError, match="differ in length"):
        read(tmp_path, "a.parquet", parquet(fid=[COUNTS[0], COUNTS[1, :99]]))


@pytest.mark.parametrize("repeats", [1, 30])
def test_parquet_tables(tmp_path, repeats):
    x = np.tile(IQ[0], repeats)
    for more in ({"time_us": 4.0 * np.arange(len(x))}, {"fs": np.full(len(x), RATE)}):
        found = read(
            tmp_path, "a.parquet", parquet(**more, real=x.real, imag=x.imag), sample_rate=None
        )
        assert np.array_equal(found.samples, x)
        assert found.sample_rate == RATE


def flac(samples=COUNTS[:2].T, subtype="PCM_16"):
    soundfile.write(
        content := io.BytesIO(), samples.astype("i2"), int(RATE), subtype, format="FLAC"
    )
    return content.getvalue()


def test_flac_is_read_as_wav_is(tmp_path):
    content = bytearray(flac())
    assert np.array_equal(read(tmp_path, "a.flac", content).samples, COUNTS[:2])
    content[22:26] = bytes(4)  # the length is left open, as through a pipe
    found = read(tmp_path, "a.flac", content, sample_rate=None, channel=1)
    assert np.array_equal(found.samples, COUNTS[1])
    assert found.sample_rate == RATE
    assert np.array_equal(
        read(tmp_path, "a.flac", flac(subtype="PCM_24")).samples, 2**16 * COUNTS[:2]
    )


def nifti(kind=nibabel.Nifti2Image, intent=b"mrs_v0_9"):
    image = kind(IQ.T.reshape(1, 1, 1, -1, 2, 2).astype("c8"), np.eye(4))
    image.header["intent_name"], image.header["pixdim"][4] = intent, 0.004
    image.header.set_xyzt_units("mm", "msec")
    about = json.dumps({"dim_5": "DIM_COIL", "dim_6": "DIM_DYN"}).encode()
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension(44, about))
    return image.to_bytes()


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_nifti_mrs(tmp_path, kind):
    found = read(tmp_path, "a.nii.gz", gzip.compress(nifti(kind)), sample_rate=None)
    assert np.array_equal(found.samples, IQ.reshape(2, 2, -1).astype("c8"))
    assert (found.channels, found.sample_rate) == (("coil0", "coil1"), RATE)
    with pytest.raises(ValueError, match="no NIfTI-MRS"):
        read(tmp_path, "a.nii", nifti(kind, b""))


def jeol(unit=28):
    head, x = bytearray(2048), IQ[0, :296]
    struct.pack_into(">8sBBHBBBB", head, 0, b"JEOL.NMR", 1, 1, 2, 1, 0x80, 1, 25)
    head[24], head[32:34] = 3, bytes([1, unit])
    struct.pack_into(">8I", head, 176, len(x), *[1] * 7)
    struct.pack_into(">I", head, 240, len(x) - 1)
    struct.pack_into(">I", head, 1212, 1360)
    struct.pack_into(">I", head, 1284, len(head))
    struct.pack_into("<4I6xBB8xd8xi28s", head, 1360, 64, 0, 1, 80, 1, 13, RATE, 2, b"X_SWEEP")
    return bytes(head) + np.r_[x.real, x.imag].astype("<f8").tobytes()


def test_jeol(tmp_path):
    found = read(tmp_path, "a.jdf", jeol(), sample_rate=None)
    assert np.array_equal(found.samples, IQ[0, :296])
    assert found.sample_rate == RATE
    with pytest.raises(ValueError, match="spectrum"):
        read(tmp_path, "a.jdf", jeol(unit=26))


BINARY_FILES = {
    **EVENT_FILES,
    "a.sigmf": tar(meta=sigmf("cf32_le"), data=IQ.astype("<c8").tobytes()),
    "a.parquet": parquet(fid=list(COUNTS)),
    "a.flac": flac(),
    "a.nii": nifti(),
    "a.jdf": jeol(),
}


@pytest.mark.parametrize("name", BINARY_FILES)
@given(seed=st.integers(0, 2**32))
def test_a_corrupted_file_gives_records_or_a_clear_error(folder, name, seed):
    rng, content = np.random.default_rng(seed), bytearray(BINARY_FILES[name])
    for _ in range(rng.integers(1, 5)):  # most often in a header, at either end
        place = int(rng.choice([-1, 1, 1]) * len(content) * rng.random() ** 4) % len(content)
        content[place : place + 4] = rng.choice([rng.bytes(4), b"\xff\xff\xff\x7f", b"\0\0\0\1"])
    tracemalloc.start()
    try:
        found = read(
            folder, name, content[: rng.choice([len(content), rng.integers(len(content))])]
        )
        assert 0 < found.samples.size <= 2 * IQ.size * 8
    except ValueError as error:
        assert "; " in str(error)  # noqa: PT017
    finally:
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert peak < 2**26

"""What laboratories save besides plain tables: LabVIEW, JCAMP-DX, archives, sheets and lists."""

import bz2
import gzip
import io
import json
import lzma
import struct
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import wavfile

import fidfreq
from fidfreq._files import archives
from helpers import python, recording

T = np.arange(300) * 4e-6
Z = np.round(900 * np.exp(-T / 4e-4 + 2j * np.pi * np.outer([12e3, 13e3, 14e3], T)))
X, Y = Z[0].real, Z[0].imag


@pytest.fixture
def read(tmp_path):
    def read(content, name="a.txt", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return fidfreq.read(tmp_path / name, **options)

    return read


def lvm(writes, times, *, headers=True, steps=(4e-6, 4e-6), comma=False):
    text = f"LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\t{times}\n***End_of_Header***\t\n"
    gap = "\t\t" if times == "Multi" else "\t"
    for number, (a, b) in enumerate(writes):
        if headers or number == 0:
            text += (
                f"\t\nChannels\t2\t\nSamples\t{len(a)}{gap}{len(b)}\t\nX0\t-4.0E-4{gap}-4.0E-4\n"
            )
            text += f"Delta_X\t{steps[0]:E}{gap}{steps[1]:E}\t\n***End_of_Header***\t\t\n"
            text += "X_Value\ta\t" + "X_Value\t" * (times == "Multi") + "b\tComment\n"
        for i in range(len(a)):
            first, second = (f"{i * step - 4e-4:E}" for step in steps)
            cells = [
                first * (times != "No"),
                f"{a[i]:f}",
                *[second] * (times == "Multi"),
                f"{b[i]:f}",
            ]
            text += "\t".join(cells) + "\tshot 1" * (i == 0) + "\n"
    return text.replace(".", ",") if comma else text


@pytest.mark.parametrize("times", ["No", "One", "Multi"])
@pytest.mark.parametrize("comma", [False, True])
def test_labview(read, times, comma):
    writes = [(z.real, z.imag) for z in Z]
    found = read(lvm(writes, times, comma=comma).replace("\n", "\r\n"))
    assert np.array_equal(found.samples, [Z.real, Z.imag])
    assert (found.channels, found.sample_rate) == (("a", "b"), 250e3)
    assert found.t0 == pytest.approx(4e-4)
    joined = read(lvm(writes, times, comma=comma, headers=False), iq="a,b")
    assert np.array_equal(joined.samples, Z.ravel() if times == "No" else Z)
    assert ("record_length" in "".join(joined.notes)) == (times == "No")
    with pytest.raises(ValueError, match="truncated"):
        read(lvm(writes, times)[:-500])


def test_labview_channels_and_writes_that_differ(read):
    text = lvm([(X, Y)], "Multi", steps=(4e-6, 8e-6))
    with pytest.raises(ValueError, match="different time bases"):
        read(text)
    assert read(text, channel="b").sample_rate == 125e3
    text = lvm([(X, Y), (X[:200], Y[:200])], "No")
    with pytest.raises(ValueError, match="'write 1'"):
        read(text)
    assert np.array_equal(read(text, channel="write 1/b").samples, Y[:200])


def jcamp_block(kind, unit, records):
    text = f"##TITLE= a\n##DATA TYPE= {kind}\n##NTUPLES= {kind}\n##SYMBOL= T1, T2, R, I\n"
    text += f"##VAR_DIM= {len(records)}, 300, 300, 300\n##UNITS= SECONDS, {unit}, A, A\n"
    text += "##FIRST= 1, 0, 0, 0\n##LAST= 3, 0.001196000, 0, 0\n##FACTOR= 1, 1, 0.5, 0.25\n"
    for z in records:
        for symbol, values in (("R", 2 * z.real), ("I", 4 * z.imag)):
            text += f"##PAGE= T1=1\n##DATA TABLE= (T2++({symbol}..{symbol})), PROFILE\n"
            text += "".join(f"{i} {v:.0f} $$ a point\n" for i, v in enumerate(values))
    return text + f"##END NTUPLES= {kind}\n##END=\n"


def test_jcamp_with_a_spectrum_and_several_fids(read):
    spectrum = jcamp_block("NMR SPECTRUM", "HZ", Z[:1] + 5)
    fids = jcamp_block("NMR FID", "SECONDS", Z[:2]) + jcamp_block("NMR FID", "SECONDS", Z[2:])
    found = read(f"##TITLE= all\n##DATA TYPE= LINK\n{spectrum}{fids}##END=\n")
    assert np.array_equal(found.samples, Z)
    assert found.sample_rate == pytest.approx(250e3)


def bruker(name, planned, rows):
    padded = np.zeros((len(rows), 768), "<i4")
    padded[:, :600] = rows.view(float)
    return {
        name: padded.tobytes(),
        "acqus": b"##TITLE= a\n##$TD= 600\n##$SW_h= 250000\n##END=\n",
        "acqu2s": f"##TITLE= a\n##$TD= {planned}\n##END=\n".encode(),
    }


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


@pytest.mark.parametrize(
    ("name", "planned", "kept", "note"),
    [("ser", 8, Z, "3 of the 8"), ("ser", 2, Z[:2], "left out"), ("fid", 1, Z[0], "left out")],
)
def test_bruker_rows_that_differ_from_the_plan(read, name, planned, kept, note):
    files = {f"run/1/{file}": content for file, content in bruker(name, planned, Z).items()}
    found = read(zipped({**files, "__MACOSX/._fid": b"", "run/1/pdata/1/1r": b"1"}), "a.zip")
    assert np.array_equal(found.samples, kept)
    assert note in found.notes[0]


def test_an_archive_writes_only_in_its_own_folder(read, tmp_path, monkeypatch):
    (tmp_path / "deep" / "scratch").mkdir(parents=True)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "deep" / "scratch"))
    runs = {
        f"{folder}/{file}": content
        for folder, rows in (("../..", Z), ("b", Z[:2]))
        for file, content in bruker("ser", len(rows), rows).items()
    }
    with pytest.raises(ValueError, match="several experiments"):
        read(zipped(runs), "a.zip")
    assert np.array_equal(read(zipped(runs), "a.zip", channel="../..").samples, Z)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.zip", "deep", "scratch"]


TABLE = "time (us),a,b\n" + "".join(
    f"{4 * i},{x},{y}\n" for i, (x, y) in enumerate(zip(X, Y, strict=True))
)


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda text: zipped({"a.csv": text})]
)
def test_packed_text_and_its_limit(read, pack, monkeypatch):
    assert np.array_equal(read(pack(TABLE.encode()), iq="a,b").samples, Z[0])
    monkeypatch.setattr(archives, "ALWAYS_UNPACKED", 2**20)
    with pytest.raises(ValueError, match="limit"):
        read(pack(b"0\n" * 2**21))
    with pytest.raises(ValueError, match="within an archive"):
        read(pack(gzip.compress(TABLE.encode())))


def test_spreadsheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the run of", 3, "May"])
    sheet = book.create_sheet("scope")
    for row in (["FID of water"], [], [None, "Time (ms)", "a", "b"]):
        sheet.append(row)
    for t, x, y in zip(T, X, Y, strict=True):
        sheet.append([None, t * 1e3, x, y])
    book.save(tmp_path / "a.xlsx")
    found = fidfreq.read(tmp_path / "a.xlsx", iq="a,b")
    assert np.array_equal(found.samples, Z[0])
    assert found.sample_rate == 250e3
    book.copy_worksheet(sheet).title = "again"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(ValueError, match="several sheets"):
        fidfreq.read(tmp_path / "a.xlsx")
    assert np.array_equal(fidfreq.read(tmp_path / "a.xlsx", channel="again/b").samples, Y)
    sheet["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(ValueError, match="limit"):
        fidfreq.read(tmp_path / "a.xlsx")


def saved(array, **options):
    np.savetxt(text := io.StringIO(), array, **options)
    return text.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        saved(Z[0]),
        "\n".join(map(str, Z[0].tolist())),
        ",".join(f"{z.real:g}{z.imag:+g}i" for z in Z[0]),
        "".join(f"  {z.real:9.4f} {'+-'[int(z.imag < 0)]} {abs(z.imag):.4f}i\n" for z in Z[0]),
        "t,z\n" + "".join(f"{t:.6f},{z.real}+{z.imag}j\n" for t, z in zip(T, Z[0], strict=True)),
        saved(np.column_stack([T, Z[0]]), delimiter=","),
        np.array2string(Z[0], threshold=1000),
        str(Z[0].tolist()),
    ],
    ids=range(8),
)
def test_complex_text(read, text):
    assert np.array_equal(read(text, sample_rate=1).samples, Z[0])


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(np.column_stack([T, X]).tolist(), indent=1),
        json.dumps({"fs": 250e3, "gains": [1, 2], "signal": X.tolist()}),
        json.dumps([{"t_us": 4 * i, "v": x} for i, x in enumerate(X)]),
        '{"operator": "lab"}\n' + saved(np.column_stack([T, X])),
        saved(np.column_stack([X, T])),
        saved([X, T]),
        saved(np.column_stack([T, X]), header="Time (s),v", delimiter=",").replace("\n", ",x\n"),
        saved(np.column_stack([T, T * 1e3, X]), header="t_s t_ms v"),
        saved(np.column_stack([T, X, T + 1.7e9]), fmt="%.6f", header="time v unix"),
        "CH1V,t0 =-4.0e-04, tInc = 4.000000e-06,\n" + saved(X, fmt="%e,,"),
        "Points:,300\nXInc:,4.0E-06\nXOrg:,-4.0E-04\nXUnits:,second\nData:\n" + saved(X, fmt=",%e"),
    ],
    ids=range(11),
)
def test_one_channel_however_it_is_laid_out(read, text):
    found = read(text)
    assert np.array_equal(found.samples, X)
    assert found.sample_rate == 250e3


def test_lists_and_further_time_columns(read):
    assert np.array_equal(read(json.dumps(X.tolist()), sample_rate=1).samples, X)
    with pytest.raises(ValueError, match="truncated"):
        read(json.dumps(X.tolist(), indent=1)[:-200], sample_rate=1)
    for order in ([T, X, 2 * T, Y], [X, T, Y, 2 * T]):
        text = saved(np.column_stack(order))
        assert [read(text, channel=c).sample_rate for c in (0, 1)] == [250e3, 125e3]
    ramp = read(saved(np.column_stack([T, X, 7 * T]), header="time v sweep"))
    assert ramp.channels == ("v", "sweep")


@pytest.mark.parametrize("label", ["Horizontal Units,Hz", "XUnits:,Hertz", "Frequency (Hz),dBV"])
def test_a_spectrum_is_refused_even_with_a_rate(read, label):
    with pytest.raises(ValueError, match="spectrum"):
        read(saved(np.column_stack([T * 25e6, X]), delimiter=",", header=label), sample_rate=1)


@pytest.mark.parametrize("frequency", [-0.2, 0.013, 0.073, 0.3])
def test_alternating_i_and_q(read, tmp_path, frequency):
    z = fidfreq.simulate.fid(frequency * 1e6, iq=True, noise=0.02, seed=1).samples + 0.3
    np.save(tmp_path / "a.npy", z.view(float))
    assert "I and Q" in fidfreq.read(tmp_path / "a.npy", sample_rate=1).notes[0]
    assert np.array_equal(fidfreq.read(tmp_path / "a.npy", sample_rate=1, iq=(0, 1)).samples, z)
    assert "I and Q" in read(saved(z.view(float)), sample_rate=1).notes[0]
    times = np.repeat(np.arange(len(z)), 2) * 1e-6
    found = read(saved(np.column_stack([times, z.view(float)])), iq="1,0")
    assert np.array_equal(found.samples, z.imag + 1j * z.real)
    assert found.sample_rate == 1e6


def test_real_records_are_not_taken_for_i_and_q(tmp_path):
    for frequency in np.linspace(1e3, 499e3, 200):
        np.save(tmp_path / "a.npy", fidfreq.simulate.fid(frequency, noise=0.3, seed=1).samples)
        assert not fidfreq.read(tmp_path / "a.npy", sample_rate=1).notes


@pytest.mark.parametrize("size", [512, 4096])
def test_hdf5_with_a_user_block(tmp_path, size):
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=size) as file:
        file["x"], file["fs"] = Z, 1e3
    assert np.array_equal(fidfreq.read(tmp_path / "a.h5", axis=1).samples, Z)


@pytest.mark.parametrize("dtype", ["u1", "i2", "i3", "i4", "f4", "f8"])
@pytest.mark.parametrize("size", [None, 0, 0x7FFFF000, 0xFFFFFFFF])
def test_wav_as_scipy_reads_it_also_from_a_pipe(read, dtype, size):
    frames = np.column_stack([X, Y]) / 8 + 120
    wavfile.write(file := io.BytesIO(), 48000, frames.astype(dtype.replace("i3", "i4")))
    content = bytearray(file.getvalue())
    data = content.index(b"data")
    if dtype == "i3":
        struct.pack_into("<IHH", content, 28, 48000 * 6, 6, 24)
    expected = wavfile.read(io.BytesIO(content))[1]
    if size is not None:
        struct.pack_into("<I", content, data + 4, size)
    assert np.array_equal(read(bytes(content)).samples, expected.T)


def sparse(path, head, size):
    with path.open("wb") as file:
        file.write(head)
        file.truncate(len(head) + size)


def test_a_long_record_is_refused_before_it_is_loaded(tmp_path):
    """In a process with too little memory to load any of them."""
    rows = 2**28
    about = {"descr": "<f8", "fortran_order": False, "shape": (rows, 2)}
    np.lib.format.write_array_header_1_0(head := io.BytesIO(), about)
    sparse(tmp_path / "a.npy", head.getvalue(), 16 * rows)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name in "tx":
            file.create_dataset(name, (rows,), "f8", chunks=(1024,))[:9] = 1
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 1, 8000, 24000, 3, 24)
    sparse(
        tmp_path / "a.wav",
        b"RIFF\0\0\0\0WAVE" + form + b"data" + struct.pack("<I", 3 * rows),
        3 * rows,
    )
    sparse(tmp_path / "a.isf", b":WFMP:BYT_N 2;XIN 1E-9;:CURV #9%d" % (2 * rows), 2 * rows)
    (tmp_path / "a.csv").write_text(f"Record Length,{rows}\n{TABLE}")
    script = """import fidfreq, h5py, pathlib, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
for path in pathlib.Path(sys.argv[1]).iterdir():
    try:
        fidfreq.read(path)
    except ValueError as error:
        print(error)"""
    assert python("-c", script, tmp_path).stdout.count("over the limit") == 5


@pytest.mark.parametrize(
    "error",
    [OSError(12, "Cannot allocate memory"), OSError("Can't read (memory allocation failed)")],
)
def test_running_out_of_memory_is_not_damage(tmp_path, monkeypatch, error):
    def fail(*_):
        raise error

    np.save(tmp_path / "a.npy", X)
    monkeypatch.setattr("fidfreq._files.stored.read_into", fail)
    with pytest.raises(MemoryError):
        fidfreq.read(tmp_path / "a.npy", sample_rate=1)


def test_public_files():
    series = fidfreq.read(recording("t1-series.jdx"))
    assert (series.samples.shape, series.sample_rate) == ((8, 2048), pytest.approx(242.718453))
    assert series.samples[1, 0] == pytest.approx(-1792.69877 + 63.33537j, rel=1e-5)
    path = recording("labview-3-channels.lvm")
    found = fidfreq.read(path)
    assert np.array_equal(found.samples, np.loadtxt(path, skiprows=22).T)
    assert (found.channels, found.rate_error) == (("F", "m_1", "m_2"), pytest.approx(5e-4, 0.05))

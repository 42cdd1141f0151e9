"""Files of named arrays and columns: series, complex pairs, tables, cells, and their limits."""

import bz2
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io

import fidfreq
from fidfreq._files import open_source

RATE, K = 250e3, np.arange(200)
IQ = np.exp(-K / 99 - 1j * np.outer(np.linspace(0.3, 0.4, 11), K))
X = IQ.real


def saved(path, **arrays):
    if path.suffix == ".npz":
        np.savez(path, **arrays)
    elif path.suffix == ".mat":
        scipy.io.savemat(path, arrays)
    else:
        with h5py.File(path, "w") as file:
            file.update(arrays)
    return path


@pytest.fixture(params=["npz", "h5", "mat"])
def path(tmp_path, request):
    return tmp_path / f"a.{request.param}"


@pytest.mark.parametrize("scatter", [0, 0.3])
def test_a_temperature_does_not_beat_a_stated_rate(path, scatter):
    warming = 293 + K / 100 + np.random.default_rng(1).normal(0, scatter, 200)
    found = fidfreq.read(saved(path, signal=X[0], T=warming, fs=RATE))
    assert (found.sample_rate, found.t0) == (RATE, None)
    assert fidfreq.read(saved(path, signal=X[0], T=(K - 9) / RATE, fs=RATE)).t0 == 9 / RATE


@pytest.mark.parametrize("names", [("real", "imag"), ("fid_Re", "fid_Im"), ("Real", "Imaginary")])
def test_real_and_imaginary_parts_are_one_record(path, names):
    table = path.with_suffix(".csv")
    columns = np.c_[K / RATE, IQ[0].real, IQ[0].imag, abs(IQ[0])]
    np.savetxt(table, columns, delimiter=",", header=",".join(["t (s)", *names, "size"]))
    for file in (saved(path, **dict(zip(names, (X[0], IQ[0].imag), strict=True)), fs=RATE), table):
        assert np.array_equal(fidfreq.read(file).samples, IQ[0])
        assert np.array_equal(fidfreq.read(file, channel=names[0]).samples, X[0])
        assert np.array_equal(fidfreq.read(file, iq=names[::-1]).samples, 1j * IQ[0].conj())


def test_arrays_with_a_running_number_are_records(path):
    found = fidfreq.read(saved(path, **{f"shot_{i + 1}": x for i, x in enumerate(X)}, fs=RATE))
    assert np.array_equal(found.samples, X)
    assert found.serials.tolist() == list(range(1, 12))
    assert np.array_equal(fidfreq.read(path, channel="shot_10").samples, X[9])
    with pytest.raises(ValueError, match="several arrays: 'ch1', 'ch2'"):
        fidfreq.read(saved(path, ch1=X[0], ch2=X[1], fs=RATE))
    with pytest.raises(ValueError, match="not records of one length"):
        fidfreq.read(saved(path, shot1=X[0], shot2=X[1, :99], fs=RATE))


def test_groups_with_a_running_number_must_share_their_rate(tmp_path):
    arrays = {f"run{i}/ch{c}": c * x for i, x in enumerate(X) for c in (1, 2)}
    arrays |= {f"run{i}/dt": 4e-6 for i in range(11)}
    found = fidfreq.read(saved(tmp_path / "a.h5", **arrays), channel="ch2")
    assert np.array_equal(found.samples, 2 * X)
    with pytest.raises(ValueError, match="different time bases"):
        fidfreq.read(saved(tmp_path / "a.h5", **{**arrays, "run7/dt": 2e-6}), channel="ch2")


@pytest.mark.parametrize("name", ["a.npz", "a.h5"])
def test_structured_arrays(tmp_path, name):
    table = np.rec.fromarrays([4 * K, X[0], X[1]], names="time_us,coil,spare")
    found = fidfreq.read(saved(tmp_path / name, table=table))
    assert (found.channels, found.sample_rate) == (("coil", "spare"), RATE)
    assert np.array_equal(fidfreq.read(tmp_path / name, channel="spare").samples, X[1])
    events = np.zeros(11, [("event", "i4"), ("time", "f8"), ("wave", "f8", 200)])
    events["event"], events["time"], events["wave"] = 5 + K[:11], K[:11] / 2, X
    found = fidfreq.read(saved(tmp_path / name, events=events, fs=RATE))
    assert np.array_equal(found.samples, X)
    assert (found.serials[2], found.event_times[2]) == (7, 1.0)
    # A plain array comes first, as it did before tables were read.
    assert fidfreq.read(saved(tmp_path / name, a=table, b=X[2], fs=RATE)).samples[1] == X[2, 1]


def test_matlab_cells_and_arrays_of_structs(tmp_path):
    cells, structs = np.empty(11, object), np.empty(11, [("y", object), ("fs", object)])
    for i, x in enumerate(X):
        cells[i], structs[i] = x[:, None], (x, RATE)
    for content in ({"run": {"fids": cells, "fs": RATE}}, {"shots": structs}):
        found = fidfreq.read(saved(tmp_path / "a.mat", **content))
        assert np.array_equal(found.samples, X)
        assert found.sample_rate == RATE


def test_tektronix_iq_in_matlab(tmp_path):
    about = {"waveformType": "IQ", "sampleInterval": 2e-6, "zeroIndex": 20.0}
    found = fidfreq.read(saved(tmp_path / "a.mat", IQData=IQ[0], **about))
    assert (found.sample_rate, found.t0) == (RATE, pytest.approx(10 / RATE))


def test_oscilloscopes_hdf5(tmp_path):
    path = saved(tmp_path / "a.h5", Data=X[0], Spacing=4e-6, StartTime=-4e-5)
    assert (fidfreq.read(path).sample_rate, fidfreq.read(path).t0) == (RATE, 4e-5)
    with pytest.raises(ValueError, match="no time axis"):  # it may be that of echoes
        fidfreq.read(saved(path, Data=X[0], Spacing=4e-6))
    for stored in (np.round(1e4 * X[0] - 2500).astype("i2"), X[0].astype("f4")):
        with h5py.File(saved(path, **{"Waveforms/Channel 1/Channel 1Data": stored}), "a") as file:
            about = file["Waveforms/Channel 1"].attrs
            about.update({"XInc": 4.0, "YInc": 1e-4, "YOrg": 0.25, b"\xb0C": 20})
            about["XUnits"] = np.bytes_("µs".encode("latin-1"))
        found = fidfreq.read(path)
        assert (found.samples, found.sample_rate) == (pytest.approx(X[0], abs=1e-4), RATE)


@pytest.mark.parametrize("level", [1, 9])
def test_full_width_brackets_in_a_packed_table(tmp_path, level):
    title = "coil \uff3bV\uff3d"
    text = f"time \uff08us\uff09,{title}\n" + "".join(f"{4 * k},{X[0, k]}\n" for k in K)
    (tmp_path / "a.csv.bz2").write_bytes(bz2.compress(text.encode(), level))
    assert fidfreq.read(tmp_path / "a.csv.bz2", channel=title).sample_rate == RATE


def test_a_compressed_array_is_unpacked_once_for_its_columns(tmp_path, monkeypatch):
    shots = np.tile(X[0], (40_000, 1))
    np.savez_compressed(tmp_path / "a.npz", shots=shots.T.copy(), fs=RATE)
    unpacked, read = [], zipfile.ZipExtFile.read

    def counting(self, size=-1):
        unpacked.append(len(data := read(self, size)))
        return data

    monkeypatch.setattr(zipfile.ZipExtFile, "read", counting)
    with open_source(tmp_path / "a.npz", axis=0) as source:
        parts = [source.channels["shots"].fetch(index) for _, _, index in source.chunks()]
    assert np.array_equal(np.concatenate(parts), shots)
    assert (len(parts) > 3, sum(unpacked) < 1.1 * shots.nbytes) == (True, True)


@pytest.mark.parametrize("stray", [False, True])
def test_repeated_cells_of_an_open_document_are_counted_first(tmp_path, stray):
    cell = '<table:table-cell office:value-type="float" office:value="{}"/>'.format
    rows = "".join(f"<table:table-row>{cell(value)}</table:table-row>" for value in X[0])
    rows += (
        '<table:table-row table:number-rows-repeated="900000"><table:table-cell '
        f'table:number-columns-repeated="1000"/>{cell(1) * stray}</table:table-row>'
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "manifest")
    )
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", f"<manifest:manifest {spaces}/>")
        book.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet><table:table "
            f'table:name="A">{rows}</table:table></office:spreadsheet></office:body>'
            "</office:document-content>",
        )
    if stray:
        with pytest.raises(ValueError, match="over the limit"):
            fidfreq.read(tmp_path / "a.ods", sample_rate=RATE)
    else:
        assert np.array_equal(fidfreq.read(tmp_path / "a.ods", sample_rate=RATE).samples, X[0])

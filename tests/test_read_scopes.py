"""Oscilloscopes' binary files: public ones against the library, and others from their layouts."""

import struct

import numpy as np
import pytest
import RigolWFM

import fidfreq
from helpers import recording

COUNTS = np.round(100 * np.exp(-np.arange(300) / 99) * np.cos(np.outer([0.3, 0.4], range(300))))


@pytest.mark.parametrize(
    ("name", "shape", "rate", "t0"),
    [
        ("keysight.bin", (2000,), 2e6, 500.06e-6),
        ("rigol.wfm", (2, 8192), 1e5, 40.96e-3),
        ("lecroy-segments.trc", (20, 502), 1e9, 364.58e-9),
    ],
)
def test_public_files(tmp_path, name, shape, rate, t0):
    path = recording(f"scopes/{name}")
    found = fidfreq.read(path)
    assert (found.samples.shape, found.sample_rate) == (shape, rate)
    assert found.t0 == pytest.approx(t0, rel=1e-4)
    volts = [channel.volts for channel in RigolWFM.Wfm.from_file(str(path)).channels]
    assert found.samples.ravel() == pytest.approx(np.ravel(volts), abs=1e-6)
    (tmp_path / name).write_bytes(path.read_bytes()[:-700])
    with pytest.raises(ValueError, match="truncated"):
        fidfreq.read(tmp_path / name)


def keysight(path, traces):
    body = b""
    for number, (label, unit, values) in enumerate(traces):
        body += struct.pack("<5If3d2I", 140, 1, 1, len(values), 1, 0, 0, 4e-6, -4e-4, unit, 1)
        body += struct.pack("<56x16sdI", label, 0, number)
        body += struct.pack("<IHHI", 12, 1, 4, 4 * len(values)) + values.astype("<f4").tobytes()
    path.write_bytes(b"AG10" + struct.pack("<II", 12 + len(body), len(traces)) + body)
    return path


def test_keysight_segments_and_spectra(tmp_path):
    fft = (b"FFT", 6, COUNTS[0, :99])
    found = fidfreq.read(keysight(tmp_path / "a.bin", [*((b"2", 2, row) for row in COUNTS), fft]))
    assert np.array_equal(found.samples, COUNTS)
    assert (found.channels, found.sample_rate, found.t0) == (("CH2",), 250e3, 4e-4)
    with pytest.raises(ValueError, match="spectrum"):
        fidfreq.read(keysight(tmp_path / "a.bin", [fft]))


@pytest.mark.parametrize(("form", "dtype", "level"), [("RI", ">i2", 0), ("RP", "u1", 128)])
def test_isf(tmp_path, form, dtype, level):
    counts = np.r_[COUNTS[0] + level, 10, 13]  # which end like a line of text
    data = counts.astype(dtype).tobytes()
    head = (
        f":WFMPRE:BYT_NR {len(data) // 302};BN_FMT {form};BYT_OR MSB;NR_PT 302;"
        'WFID "Ch2, DC coupling";PT_FMT Y;XINCR 4.0E-6;PT_OFF 0;XZERO -4.0E-4;XUNIT "s";'
        f"YMULT 2.0E-2;YZERO 0.0E0;YOFF {level};:CURVE #3{len(data)}"
    )
    (tmp_path / "a.isf").write_bytes(head.encode() + data)
    found = fidfreq.read(tmp_path / "a.isf")
    assert found.samples == pytest.approx(0.02 * (counts - level))
    assert (found.channels, found.sample_rate, found.t0) == (("CH2",), 250e3, 4e-4)
    (tmp_path / "a.isf").write_bytes(head.replace('"s"', '"Hz"').encode() + data)
    with pytest.raises(ValueError, match="spectrum"):
        fidfreq.read(tmp_path / "a.isf")


def tektronix(path, frames, summary=0, settings=b""):
    """Version 3 of the maker's layout, with 16 points before and after each frame."""
    head, curve = bytearray(838), (32, 632, 664, 664)
    start = 838 + 54 * (frames - 1)
    struct.pack_into("<H8sBiBi", head, 0, 0x0F0F, b":WFM#003", 4, 0, 2, start)
    struct.pack_into("<IHII", head, 72, frames - 1, 760, frames - 1, 1)
    struct.pack_into("<IIII", head, 114, 1, 1, 2, 0)
    struct.pack_into("<I8xH", head, 142, 1, 0)
    struct.pack_into("<H", head, 154, summary)
    struct.pack_into("<dd", head, 168, 0.02, 0.5)
    struct.pack_into("<ddI20s", head, 488, 4e-6, -4e-4, 332, b"s")
    struct.pack_into("<4I", head, 822, *curve)
    more = bytes(24 * (frames - 1)) + struct.pack("<14x4I", *curve) * (frames - 1)
    data = np.pad(COUNTS[:frames], [(0, 0), (16, 16)]).astype("<i2").tobytes()
    path.write_bytes(head + more + data + bytes(8) + settings)
    return path


@pytest.mark.parametrize("frames", [1, 2])
def test_tektronix_frames_are_the_librarys(tmp_path, frames):
    found = fidfreq.read(tektronix(tmp_path / "a.wfm", frames))
    own = [RigolWFM.Wfm.from_file(str(tmp_path / "a.wfm"), frame=i) for i in range(frames)]
    assert np.ravel([each.channels[0].volts for each in own]) == pytest.approx(
        found.samples.ravel(), abs=1e-6
    )
    assert found.samples == pytest.approx(0.02 * COUNTS[:frames].squeeze() + 0.5, abs=1e-6)
    assert (found.sample_rate, found.t0) == (250e3, pytest.approx(4e-4))


def test_a_fastframe_summary_is_no_shot(tmp_path):
    found = fidfreq.read(tektronix(tmp_path / "a.wfm", 2, summary=1))
    assert found.samples == pytest.approx(0.02 * COUNTS[0] + 0.5)


@pytest.mark.parametrize("options", [{}, {"iq": "0,1"}])
def test_tektronix_iq_has_half_the_rate_of_its_values(tmp_path, options):
    volts = 0.02 * COUNTS[0] + 0.5
    settings = b"tekmeta!" + struct.pack("<II7sBd", 1, 7, b"IQ_span", 3, 1e5)
    rows = "".join(f"{4e-6 * k - 4e-4:.8e},{value}\n" for k, value in enumerate(volts))
    (tmp_path / "a.csv").write_text(f"Sample Interval,4e-06\nIQ_span,1e5\n\nTIME,CH1\n{rows}")
    for path in [tmp_path / "a.csv", tektronix(tmp_path / "a.wfm", 1, 0, settings)][
        : 2 - len(options)
    ]:
        found = fidfreq.read(path, **options)
        assert found.samples == pytest.approx(volts[::2] + 1j * volts[1::2])
        assert (found.sample_rate, found.t0) == (125e3, pytest.approx(4e-4))


@pytest.mark.parametrize("channels", [(1, 2), (2, 7), (5, 8)])
@pytest.mark.parametrize("delay", [0, 1e-4])
def test_siglent_has_eight_channels_and_a_delay(tmp_path, channels, delay):
    head = bytearray(4096)
    struct.pack_into("<II", head, 0, 4, 4096)
    for place, value in ((412, 1e-4), (452, delay), (496, 250e3)):
        struct.pack_into("<dI7I", head, place, value, 8, 0, 0, 1, 0, 1, 1, 1)
    struct.pack_into("<I", head, 492, 300)
    struct.pack_into("<I", head, 620, 10)
    for bank, i in (divmod(channel - 1, 4) for channel in channels):
        on, division, probe, codes = ((8, 24, 580, 624), (1028, 1044, 1364, 1396))[bank]
        struct.pack_into("<I", head, on + 4 * i, 1)
        struct.pack_into("<dI", head, division + 40 * i, 60, 7)
        struct.pack_into("<d", head, probe + 8 * i, 10)
        struct.pack_into("<I", head, codes + 4 * i, 30)
    (tmp_path / "a.bin").write_bytes(head + (COUNTS + 128).astype("u1").tobytes())
    found = fidfreq.read(tmp_path / "a.bin")
    assert found.channels == tuple(f"CH{channel}" for channel in channels)
    assert found.samples == pytest.approx(0.02 * COUNTS, abs=1e-6)
    assert (found.sample_rate, found.t0) == (250e3, None if delay else pytest.approx(5e-4))
    assert any("delay" in note for note in found.notes) == bool(delay)


@pytest.mark.parametrize("rate", [1e6, 5e7, 1e9])
def test_the_rate_of_a_ds1000z_is_exact(tmp_path, rate):
    head = bytearray(1024)
    struct.pack_into(
        "<4sHH20s20sHH", head, 0, b"\1\xff\xff\xff", 0xA5A5, 56, b"DS1104Z", b"1", 1, 1
    )
    struct.pack_into("<Q12xHHB", head, 64, round(2.5e13 / rate), 216, 1, 1)
    struct.pack_into("<If5B3xf", head, 116, 300, rate / 1e9, 1, 0, 1, 0, 6, 0.5)
    struct.pack_into("<II", head, 256, 512, 512)
    (tmp_path / "a.wfm").write_bytes(head + (COUNTS[0] + 127).astype("u1").tobytes())
    assert fidfreq.read(tmp_path / "a.wfm").sample_rate == rate

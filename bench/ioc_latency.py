"""The time from a waveform to its result in a real IOC, and its memory over a long run.

`make bench-ioc` runs it. The baseline is the same client writing the same waveforms into records
that measure nothing.
"""

import argparse
import re
import sys
import tempfile
import time
from pathlib import Path

import epics.ca as ca
import numpy as np

from fidfreq import simulate

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "hosts/epics"))
import ioc

PROBES = 378


def connected(names: list[str]) -> list[object]:
    channels = [ca.create_channel(name, connect=False, auto_cb=False) for name in names]
    ioc.wait_until(lambda: ca.poll() or all(map(ca.isConnected, channels)))
    return channels


def seconds_to_write(channels: list[object], waveforms: np.ndarray) -> float:
    """Until the IOC has processed them all. It takes one client's writes in their order."""
    start = time.perf_counter()
    for channel, waveform in zip(channels, waveforms, strict=True):
        ca.libca.ca_array_put(ca.dbr.DOUBLE, len(waveform), channel, waveform.ctypes)
    value = np.zeros(1)
    ca.libca.ca_array_get(ca.dbr.DOUBLE, 1, channels[-1], value.ctypes)
    ca.pend_io(60)
    return time.perf_counter() - start


def resident_megabytes(process: int) -> float:
    status = Path(f"/proc/{process}/status").read_text()
    return int(re.findall(r"VmRSS:\s*(\d+)", status)[0]) / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--waveforms", type=int, default=100_000)
    events = parser.parse_args().waveforms // PROBES + 1
    shots = simulate.standard(np.linspace(40e3, 60e3, PROBES), noise=0.0016, seed=1).samples
    shots[::100] = np.random.default_rng(1).normal(0, 0.0016, shots[::100].shape)  # dead probes
    with tempfile.NamedTemporaryFile("w") as plain:
        record = 'record(waveform, "PLAIN{}") {{ field(FTVL, "DOUBLE") field(NELM, "4096") }}\n'
        plain.write("".join(map(record.format, range(PROBES))))
        plain.flush()
        lines = [ioc.probe(f"P=P{i}:,RATE=1e6,T0=3e-4") for i in range(PROBES)]
        with ioc.running([*lines, f'dbLoadRecords("{plain.name}")']) as process:
            measured = connected([f"P{i}:Waveform" for i in range(PROBES)])
            baseline = connected([f"PLAIN{i}" for i in range(PROBES)])
            times, memory = [], []
            for event in range(events):
                one = slice(event % PROBES, event % PROBES + 1)
                times.append(
                    [
                        seconds_to_write(channels[part], shots[part])
                        for part in (slice(None), one)
                        for channels in (measured, baseline)
                    ]
                )
                memory.append(resident_megabytes(process.pid))
            frequency = ca.get(connected(["P1:Frequency"])[0])
            ca.finalize_libca()
    assert abs(frequency - (40e3 + 20e3 / (PROBES - 1))) < 5
    print("| waveforms | median, ms | slowest 1%, ms | baseline's median, ms | ratio |")
    print("| --- | --- | --- | --- | --- |")
    ms = 1e3 * np.array(times[1:])
    for name, (own, base) in {f"{PROBES} at once": ms.T[:2], "one": ms.T[2:]}.items():
        figures = np.median(own), np.quantile(own, 0.99), np.median(base)
        print(f"| {name} |", *(f"{x:.3g} |" for x in (*figures, figures[0] / figures[2])))
    print(
        f"\nThe IOC held {memory[len(memory) // 10]:.1f} MB after a tenth of {events * PROBES} "
        f"waveforms, and {memory[-1]:.1f} MB after all."
    )


if __name__ == "__main__":
    main()

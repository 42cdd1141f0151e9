"""Prints the tables of speed; with --scale, also memory, large files and the soak."""

import argparse
import json
import os
import platform
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path

import scale
import several_lines
from cases import CASES, Case, Work
from fidfreq import _core


def per_record(work: Work) -> float:
    start = time.perf_counter()
    work.run()
    return (time.perf_counter() - start) / work.records


def measure(case: Case) -> tuple[float, float]:
    """Microseconds a record, and the figure. The two sides take turns, so drift hits both."""
    work, baseline = case.work(), case.baseline()
    pairs, start = [], time.perf_counter()
    while len(pairs) < 4 or time.perf_counter() - start < 2.5:
        pairs.append((per_record(work), per_record(baseline)))
    ratio = statistics.median(ours / theirs for ours, theirs in pairs[1:])
    return 1e6 * statistics.median(
        ours for ours, _ in pairs[1:]
    ), 1 / ratio if case.faster else ratio


def cpu() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.machine()


def speed_table(pattern: str) -> None:
    names = list(
        dict.fromkeys([_core.instruction_set(), *({"avx2"} & set(_core.instruction_sets()))])
    )
    print(
        f"{cpu()}; {_core.compiler}. A unit is FFTW's forward plus inverse real transform.",
        flush=True,
    )
    command = [sys.executable, __file__, "--child", "--only", pattern]
    columns = [
        json.loads(subprocess.check_output(command, env={**os.environ, "FIDFREQ_SIMD": name}))
        for name in names
    ]
    print(f"{'':38}", *(f"{name:>22}" for name in names))
    for case in CASES:
        if case.name in columns[0]:
            unit = "× faster" if case.faster else ""
            cells = (
                f"{column[case.name][1]:8.2f} ({column[case.name][0]:8.1f} µs)"
                for column in columns
            )
            print(f"{case.name:38}", *cells, unit, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a pattern for the cases' names")
    parser.add_argument("--scale", action="store_true", help="takes 15 minutes and 5 GB of disk")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        print(
            json.dumps(
                {case.name: measure(case) for case in CASES if re.search(args.only, case.name)}
            )
        )
        return
    speed_table(args.only)
    if not args.only:
        several_lines.table()
        scale.memory()
        scale.streams()
    if args.scale:
        scale.files()
        scale.probes((4, 40))
        subprocess.run([Path(__file__).parent.parent / "build/dev/cpp/tests/soak"], check=True)


if __name__ == "__main__":
    main()

"""Simulated records of each kind, and the share of them that `report` tells rightly."""

import argparse
from collections import Counter
from collections.abc import Callable

import numpy as np

import fidfreq
import instruments
from fidfreq import Recording
from instruments import Rng, between

RATE = 1e6


def recorded(z: np.ndarray, snr: float, rng: Rng) -> Recording:
    """Real or I/Q by chance, with an offset and white noise."""
    z = z + rng.uniform(-0.3, 0.3) + rng.normal(0, 1 / snr, (len(z), 2)) @ [1, 1j]
    return Recording(z if rng.random() < 0.5 else z.real, RATE)


def multiplet(rng: Rng) -> Recording:
    """Two to five lines, two to thirty widths apart: as from a coupling, or at random."""
    k, count, life = np.arange(4096), rng.integers(2, 6), between(rng, 400, 2000)
    gap = between(rng, 2, 30) / (np.pi * life)
    if rng.random() < 0.5:
        places, sizes = np.arange(count), np.abs(np.poly([1] * (count - 1))) + 0j
    else:
        places = np.cumsum(rng.uniform(1, 2, count))
        sizes = rng.uniform(0.25, 1, count) * np.exp(2j * np.pi * rng.random(count))
    poles = (
        2j * np.pi * (rng.uniform(0.04, 0.15) + gap * places) - rng.uniform(0.8, 1.25, count) / life
    )
    return recorded(
        np.exp(np.outer(k, poles)) @ sizes / abs(sizes).max(), between(rng, 10, 1000), rng
    )


def train(rng: Rng) -> Recording:
    """One to forty echoes. Some follow a free decay, and some have the pulses between them."""
    count, spacing = round(between(rng, 1, 40)), between(rng, 400, 2000)
    k = np.arange(int((count + 0.5) * spacing))
    number, u = np.divmod(k + spacing / 2, spacing)
    u, width = u - spacing / 2, spacing * rng.uniform(0.04, 0.15)
    shape = np.exp(
        -(np.abs(u / width) ** rng.choice([1, 2])) - number / (count * rng.uniform(0.5, 3))
    )
    z = shape * np.exp(2j * np.pi * (rng.uniform(0.08, 0.2) * u + rng.random()))
    if rng.random() < 0.3:
        z += 4 * (np.abs(u) > spacing / 2 - 8) * np.exp(0.9j * k)
    start = 0 if rng.random() < 0.5 and count > 1 else int(spacing / 2) + 10
    return recorded(z[start:-10], between(rng, 5, 300), rng)


def tone(rng: Rng) -> Recording:
    k = np.arange(round(between(rng, 2000, 30_000)))
    return recorded(
        np.exp(2j * np.pi * (rng.uniform(0.02, 0.4) * k + rng.random())), between(rng, 1, 1000), rng
    )


def noise(rng: Rng) -> Recording:
    return recorded(np.zeros(round(between(rng, 500, 30_000))), 10, rng)


KINDS: dict[str, Callable[[Rng], Recording]] = {
    "lines": multiplet,
    "echoes": train,
    "steady": tone,
    "none": noise,
}


def record_of(name: str, seed: int) -> Recording:
    """Of a kind, or of a family of instruments."""
    if name in KINDS:
        return KINDS[name](np.random.default_rng([list(KINDS).index(name), seed]))
    setup = instruments.draw(name, seed)
    return Recording(setup.shots(1)[0], setup.sample_rate)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100, help="records of each")
    count, answers = parser.parse_args().count, ["line", *KINDS]
    print("| simulated |", " | ".join(answers), "|\n" + "| --- " * 6 + "|")
    for name in (*KINDS, *instruments.FAMILIES):
        told = Counter(fidfreq.report(record_of(name, seed)).kind for seed in range(count))
        print(f"| {name} |", *(f"{told[kind] / count:.0%} |" for kind in answers))


if __name__ == "__main__":
    main()

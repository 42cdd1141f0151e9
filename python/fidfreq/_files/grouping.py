"""Arrays or columns whose names say that they belong together."""

import re
from collections.abc import Iterable
from typing import NamedTuple

_REAL = re.compile(r"(?<![a-zA-Z])(?i:real|re)(?![a-z])|(?<=[a-z])(?:Real|Re)(?![a-z])")
_IMAGINARY = re.compile(
    r"(?<![a-zA-Z])(?i:imaginary|imag|im)(?![a-z])|(?<=[a-z])(?:Imaginary|Imag|Im)(?![a-z])"
)
# After these words, a number tells one input from another, and does not count shots.
_INPUT = re.compile(r"(?:(?<![a-z])(?:c|ch|chan|ai|adc|dev|mod)|channel|probe|coil)[ _-]?$", re.I)


class Group(NamedTuple):
    """One row for each record. A row has one name, or those of a real and an imaginary part."""

    rows: list[tuple[str, ...]]
    numbers: list[int]  # that run through the rows; empty if there is no series


def complex_pairs(names: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """Every name by itself, but a real and an imaginary part together, as "real,imag"."""
    names = list(names)
    imaginary = {_IMAGINARY.sub("\0", name): name for name in names if _IMAGINARY.search(name)}
    pairs = {
        name: imaginary[key]
        for name in names
        if (key := _REAL.sub("\0", name)) != name and key in imaginary
    }
    second = set(pairs.values())
    rows = [
        (name, pairs[name]) if name in pairs else (name,) for name in names if name not in second
    ]
    return {",".join(row): row for row in rows}


def groups(names: Iterable[str]) -> dict[str, Group]:
    """With pairs joined, and with `shot_1`, `shot_2` and so on as the one series `shot_*`."""
    rows = complex_pairs(names)
    series: dict[str, dict[int, str]] = {}
    for name, row in rows.items():
        for pattern, number in _patterns(row):
            series.setdefault(pattern, {}).setdefault(number, name)
    found: dict[str, Group] = {}
    taken: set[str] = set()
    for pattern, members in sorted(series.items(), key=lambda item: -len(item[1])):
        if len(members) > 1 and taken.isdisjoint(members.values()):
            taken.update(members.values())
            numbers = sorted(members)
            found[pattern] = Group([rows[members[n]] for n in numbers], numbers)
    return found | {name: Group([row], []) for name, row in rows.items() if name not in taken}


def _patterns(row: tuple[str, ...]) -> Iterable[tuple[str, int]]:
    """The name with a star in place of a number, for each number that may count shots."""
    for match in re.finditer(r"\d{1,18}", row[0]):
        if not _INPUT.search(row[0][: match.start()]):
            number = re.compile(rf"(?<!\d){match[0]}(?!\d)")
            own = f"{row[0][: match.start()]}*{row[0][match.end() :]}"
            yield ",".join([own, *(number.sub("*", name, 1) for name in row[1:])]), int(match[0])
            if len(number.findall(row[0])) > 1:  # a group and its array may both bear it
                yield ",".join(number.sub("*", name) for name in row), int(match[0])

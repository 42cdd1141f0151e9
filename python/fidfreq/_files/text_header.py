"""What the lines around a table say about it."""

import re

from .. import _units
from .tables import Header
from .text_layout import Layout, is_blank, starts_a_spectrum
from .text_settings import read_settings

_TIME = re.compile(
    r"(t|time|times|zeit|temps|tiempo|tempo|seconds?|x-axis|x_value|timestamp|"
    r"relative time|time axis)(?:[ _.]?\d+)?",
    re.I,
)
_COUNTER = re.compile(r"(sequence|index|samples?|n|no\.?|points?|row)", re.I)
_UNIT = r"\s*(?:[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]|(?:/|_|,| in | )\s*([^\s,;]+))"


def read_header(lines: list[str], layout: Layout) -> Header:
    """`lines` is the text's start."""
    header = Header()
    above = [
        _units.plain_brackets(line).lstrip("#% ")
        for line in lines[: layout.first_line]
        if not is_blank(line) and "***" not in line
    ]
    # Some scopes put their settings beside the table, in its first rows.
    beside = lines[layout.first_line :][:32] if layout.columns[0] >= 2 else []
    read_settings(header, [*above, *beside], layout.dialect)
    _read_titles(header, above, layout)
    return header


def header_of(titles: list[str]) -> Header:
    """Of a binary table, whose columns keep their whole titles for names."""
    split = [_name_and_unit(_units.plain_brackets(title)) for title in titles]
    header = Header([name for name, _ in split])
    _find_axes(header, [unit for _, unit in split])
    header.names = titles
    return header


def _read_titles(header: Header, above: list[str], layout: Layout) -> None:
    """The columns' names and units, from the last one or two lines above the table."""
    rows: list[list[str]] = []
    for line in reversed(above[-2:]):
        cells = _title_cells(line, layout)
        if len(cells) <= layout.columns[-1] or _is_a_setting(cells[: layout.columns[-1] + 1]):
            break
        rows.insert(0, [cells[c] for c in layout.columns])
    if len(rows) == 2:  # names over units, or else a setting over names
        name, unit = rows[0][0], rows[1][0]
        is_setting = _units.time_exponent(unit) is not None and not (
            _TIME.fullmatch(name) or name in ("X", "")
        )
        if is_setting or not all(map(_is_unit, rows[1])):
            del rows[0]
    if rows:
        split = [_name_and_unit(cell) for cell in rows[0]]
        header.names = [name for name, _ in split]
        units = [unit for _, unit in split]
        if len(rows) == 2:
            units = [_name_and_unit(cell)[1] or cell for cell in rows[1]]
        _find_axes(header, units)
    if not header.time_unit:
        for line in above[-6:]:
            match = re.search(r"\b(?:time|t|zeit)(?: is| unit)?:?" + _UNIT, line, re.I)
            if match and not re.search(
                r"dwell|acq|dead|rep|delay|\d", line[: match.start()][-12:], re.I
            ):
                unit = match[1] or match[2] or ""
                header.time_unit = header.time_unit if _units.time_exponent(unit) is None else unit


def _is_a_setting(cells: list[str]) -> bool:
    """Beside the title of a time column, a channel may be called "T=4K" or "CH1: probe"."""
    has_time = any(_TIME.fullmatch(_name_and_unit(cell)[0]) for cell in cells)
    is_titled = has_time and all(cell[:1].isalpha() for cell in cells)
    return bool(re.search("[:=]", "".join(cells))) and not is_titled


def _find_axes(header: Header, units: list[str]) -> None:
    if len(units) < 2:
        return
    for column, (name, unit) in enumerate(zip(header.names, units, strict=True)):
        bare = name if (len(name) > 1 or column == 0) and not unit else ""
        is_timed = _units.time_exponent(unit or bare) is not None
        if column == 0 and (_COUNTER.fullmatch(unit) or (_COUNTER.fullmatch(name) and not unit)):
            header.counter_column = 0
        elif is_timed or (
            _TIME.fullmatch(name) and (column == 0 or not re.fullmatch(r"T|[tT]\W?\d+", name))
        ):
            header.time_columns[column] = unit or (bare if is_timed else "")
    first = f"{header.names[0]} {units[0]}"
    if not header.time_columns and (starts_a_spectrum(first) or units[0] == "ppm"):
        header.time_unit = units[0] or header.names[0]


def _title_cells(line: str, layout: Layout) -> list[str]:
    if layout.dialect.separator is not None:
        return layout.dialect.split(line)
    if layout.columns == (0,):
        return [line.split(",")[0].strip()]
    for pattern in (r"\t|\s{2,}", r"\s+(?![(\[/\s])(?<!/ )", r"\s*[,;]\s*"):
        cells = [cell.strip('"') for cell in re.split(pattern, line.strip())]
        if len(cells) == layout.columns[-1] + 1:
            return cells
    return []


def _is_unit(cell: str) -> bool:
    word = cell.strip("()[] ")
    known = re.fullmatch(
        r"[mµμuk]?(v|a|volts?|hz)|hertz|sequence|counts?|adc|a\.?u\.?|", word, re.I
    )
    return bool(known or word != cell or _units.time_exponent(word) is not None)


def _name_and_unit(cell: str) -> tuple[str, str]:
    match = re.fullmatch(r"(.*?)" + _UNIT, cell)
    if match and (
        match[2] is not None
        or (
            _is_unit(match[3])
            and match[3].lower() != "a"
            and (_TIME.fullmatch(match[1]) or "/" in cell)
        )
    ):
        return match[1], match[2] or match[3] or ""
    return cell, ""

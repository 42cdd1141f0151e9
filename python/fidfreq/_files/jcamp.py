"""JCAMP-DX. The blocks and pages are found here, and nmrglue decodes each page's numbers."""

import collections
import contextlib
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .. import _checks, _units
from .._checks import Array
from . import archives, claims
from .claims import Claim, Times
from .contents import Contents, Request, one_array
from .spectrometers import SPECTRUM, group_delay
from .stored import as_complex, in_memory, require_size

Block = Mapping[str, list[str]]  # each label's values, in order

_TABLE = re.compile(r"\(\s*(\w+)\s*\+\+\s*\(\s*(\w+)\s*\.\.")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
_LISTS = ("FIRST", "LAST", "FACTOR")
_NUMBERS = ("FIRSTX", "LASTX", "DELTAX", "XFACTOR", "YFACTOR", "FIRSTY", "$SWH", "$GRPDLY")


def read_jcamp(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    blocks = [
        _with_decimal_points(b)
        for b in _blocks(path.read_text("utf-8-sig", "replace"))
        if "DATATABLE" in b or "XYDATA" in b
    ]
    if not blocks:
        raise ValueError(
            "it holds JCAMP-DX parameters and no data; give the experiment's folder or its FID"
        )
    fids = [block for block in blocks if not _is_spectrum(block)]
    if not fids:
        raise ValueError(SPECTRUM)
    scratch = archives.scratch_folder(resources) / "page.jdx"
    found = [(_records(b, request, scratch), b) for b in fids]
    if len({(rows.shape[1], rows.dtype, *_axis(b), _first(b, "$SWH")) for rows, b in found}) > 1:
        place, request = request.part([f"block {i}" for i in range(len(found))], "unlike FIDs")
        found = found[place : place + 1]
    samples, notes = np.concatenate([rows for rows, _ in found]), []
    if len(fids) < len(blocks):
        notes.append("a block that holds a spectrum is left out")
    stated = _claims(found[0][1], samples.shape[1], notes)
    return one_array(
        "JCAMP-DX",
        in_memory(samples),
        request,
        stated,
        notes,
        [delay for _, block in found for delay in _delays(block)],
    )


def _delays(block: Block) -> list[float]:
    """Those that the pages state, as in `T1=0.01`, if that variable is a time."""
    pages, heads = _pages(block), block.get("PAGE", [])
    delays = []
    for head, (_, symbol, _) in zip(heads, pages, strict=False):
        name, _, value = (word.strip() for word in head.partition("="))
        exponent = _units.time_exponent(_of(block, name, "UNITS", ""))
        if exponent is None or not re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", value):
            return []
        if symbol == pages[0][1]:
            delays.append(float(value) * 10.0**exponent)
    return delays


def _blocks(text: str) -> list[Block]:
    """A block inherits what it lacks from the one that links it."""
    blocks: list[Block] = []
    opened: list[dict[str, list[str]]] = []
    for entry in re.split(r"^[ \t]*##", re.sub(r"\$\$.*", "", text), flags=re.M)[1:]:
        label, _, value = entry.partition("=")
        label = re.sub(r"[\s/_-]", "", label).upper()
        if label == "TITLE":
            opened.append({})
            blocks.append(collections.ChainMap(*opened[::-1][:2]))
        if label == "END":
            del opened[-1:]
        elif opened:
            opened[-1].setdefault(label, []).append(value.strip())
    return blocks


def _with_decimal_points(block: Block) -> Block:
    """Some computers write 0,05, even in lists whose entries a comma and a space part."""
    count, changed = _first(block, "SYMBOL").count(","), {}
    for label, values in block.items():
        is_list = label in _LISTS and values[0].rstrip(", ").count(",") > count
        if is_list or (label in _NUMBERS and _DECIMAL_COMMA.search(values[0])):
            changed[label] = [_DECIMAL_COMMA.sub(".", value) for value in values]
            if is_list and changed[label][0].rstrip(", ").count(",") != count:
                raise ValueError(
                    f"its list {label} has commas that may be decimal marks or part numbers; "
                    "export it with decimal points"
                )
    for label in ("PAGE", "DATATABLE", "XYDATA") if changed else ():
        if label in block and (label == "PAGE" or re.search(r"\n.*\d +\S", block[label][0])):
            changed[label] = [_DECIMAL_COMMA.sub(".", value) for value in block[label]]
    return {**block, **changed}


def _first(block: Block, label: str) -> str:
    return block.get(label, [""])[0]


def _of(block: Block, symbol: str, label: str, plain: str) -> str:
    """A variable's entry in a list of them, or else the label that a simple file has for it."""
    symbols, values = (
        [v.strip() for v in _first(block, key).split(",")] for key in ("SYMBOL", label)
    )
    return dict(zip(symbols, values, strict=False)).get(symbol) or _first(block, plain)


def _pages(block: Block) -> list[tuple[str, str, str]]:
    """Each table's axis, its variable and its lines."""
    tables = block.get("DATATABLE") or block["XYDATA"]
    forms = [_TABLE.match(table) for table in tables]
    if not all(forms):
        raise ValueError("its data are not in the form (X++(Y..Y)); export them as XYDATA")
    return [(m[1], m[2], m.string.partition("\n")[2]) for m in forms if m]


def _axis(block: Block) -> tuple[str, str, str]:
    """Its unit, start and end."""
    symbol = _pages(block)[0][0]
    unit, start, last = (
        _of(block, symbol, *labels)
        for labels in (("UNITS", "XUNITS"), ("FIRST", "FIRSTX"), ("LAST", "LASTX"))
    )
    return unit, start, last


def _is_spectrum(block: Block) -> bool:
    kind = _first(block, "DATATYPE").upper()
    return "SPECTRUM" in kind or "PEAK" in kind or _units.is_spectral(_axis(block)[0])


def _records(block: Block, request: Request, scratch: Path) -> Array:
    pages = _pages(block)
    length = int(float(_of(block, pages[0][0], "VARDIM", "NPOINTS") or 0))
    request.require_length(length)
    parts: dict[str, list[Array]] = {}
    for _, symbol, lines in pages:
        values = _decoded(lines, scratch) * float(_of(block, symbol, "FACTOR", "YFACTOR") or 1)
        length = length or len(values)
        require_size(length, len(values), "points")
        parts.setdefault(symbol, []).append(values[:length])
    symbols = [symbol.strip() for symbol in _first(block, "SYMBOL").split(",")]
    counts = [len(parts.get(symbol, ())) for symbol in ("R", "I") if "I" in symbols]
    if "T1" in symbols and pages[0][0] != "T1" and "ENDNTUPLES" not in block:
        counts.append(int(float(_of(block, "T1", "VARDIM", "") or 0)))
    require_size(max(counts, default=0), min(counts, default=0), "pages")
    if parts.keys() == {"R", "I"}:
        return as_complex(np.array(parts["R"]), np.array(parts["I"]))
    if len(parts) > 1:
        raise ValueError(f"its pages hold {', '.join(parts)}; export R and I, or one variable")
    return np.array(*parts.values())


def _decoded(lines: str, scratch: Path) -> Array:
    """nmrglue gives one page of a file, so each page becomes a file."""
    head = "##TITLE=page\n##DATA TYPE=NMR FID\n##XYDATA=(X++(Y..Y))\n"
    scratch.write_text(f"{head}{lines}\n##END=\n", "ascii", "replace")
    values = _checks.optional("nmrglue", "formats").jcampdx.read(str(scratch))[1] if lines else None
    if values is None:
        raise ValueError("one of its pages holds no numbers that can be decoded; export it again")
    return np.asarray(values)


def _claims(block: Block, length: int, notes: list[str]) -> list[Claim]:
    found: list[Claim] = []
    width, (unit, start, last) = _first(block, "$SWH"), _axis(block)
    if width:  # Bruker's own parameters, which are more precise
        keys = ("GRPDLY", "DIGMOD", "DECIM", "DSPFVS")
        acqus = {key: float(_first(block, f"${key}")) for key in keys if _first(block, f"${key}")}
        found += [claims.binary("rate", float(width), "SW_h"), *group_delay(acqus, notes)]
    if start and last and float(last) > float(start):
        times = in_memory(np.linspace(float(start), float(last), length)[None])
        error = claims.written("step", last, "").error
        # Some programs end the axis one step after the last sample.
        found.append(
            Times(
                times,
                "the time axis",
                unit or "s",
                1,
                error=error,
                slack=1.5 / length * bool(width),
            )
        )
    return found

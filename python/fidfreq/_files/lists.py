"""JSON, and lists as Python and NumPy print them."""

import functools
import json
import re
from typing import Any

import numpy as np

from .._checks import SHORTEST_RECORD, Array
from . import lengths, named, named_claims, plain, tables
from .contents import Contents, Request
from .stored import Stored, in_memory

_STARTS = re.compile(r"\s*(?:\[[\s\[(]*(?:[-+.\d{]|null|NaN)|\{\s*\")")
_COMMENT = re.compile(r"^[ \t]*(?:(?://|#|%|```).*|/\*(?s:.){0,4096}?\*/)", re.M)


def may_be_a_list(head: str) -> bool:
    return bool(_STARTS.match(_COMMENT.sub("", head[:65536])))


def read_list(text: str, request: Request) -> Contents | None:
    """None if it is other text after all, such as a table under a line of JSON."""
    text = _COMMENT.sub("", text)
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        content = _printed(text.strip())
        if content is None and error.msg != "Extra data" and error.pos > 256:
            if error.pos >= len(text.rstrip()):
                raise ValueError(
                    "it is truncated, for its list breaks off; save it again"
                ) from None
            found = text[error.pos : error.pos + 12].split("\n")[0]
            raise ValueError(
                f"it has {found!r} in line {error.lineno}, where JSON allows no such thing; "
                "correct that, and write null for a missing sample"
            ) from None
        if content is None:
            return None
    file = named.Named("JSON")
    if isinstance(content, list) and content and not isinstance(content[0], dict):
        array = _numbers(content)
        if array is None:
            _add(file, "", content)
            if not file.arrays:
                raise ValueError("its list is not all numbers, in rows of one length; check it")
            return named.contents_of(file, request)
        if array.ndim > 1:
            return plain.array_contents("list", "", in_memory(array), request)
        return tables.table_contents(
            "list", array[:, None], tables.Header(), request, "index {}".format
        )
    _add(file, "", content)
    return named.contents_of(file, request)


def _printed(text: str) -> list[complex] | None:
    """One list, with or without commas."""
    if not re.fullmatch(r"\[[^\[\]]*\]", text):
        return None
    if "..." in text:
        raise ValueError("its list was printed with '...' for most numbers; save it with savetxt")
    # NumPy pads between the parts of a complex number.
    joined = re.sub(r" +(?=[-+][\d.]+(?:[eE][-+]?\d+)?[ij])", "", text[1:-1])
    cells = re.split(r"[\s,;]+", joined)
    try:
        return [complex(re.sub("i$", "j", cell)) for cell in cells if cell]
    except ValueError:
        return None


def _numbers(values: list[Any]) -> Array | None:
    """null is a missing sample."""
    try:
        return np.array(values, complex if values and isinstance(values[0], complex) else float)
    except (ValueError, TypeError):
        return None


def _add(file: named.Named, path: str, value: Any) -> None:
    if isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
        value = {key: [row.get(key) for row in value] for key in value[0]}
    if isinstance(value, dict):
        for key, item in value.items():
            _add(file, f"{path}/{key}".removeprefix("/"), item)
    elif not isinstance(value, list):
        file.values[path] = value
    elif (array := _numbers(value)) is not None and (
        array.size >= SHORTEST_RECORD or named_claims.is_a_setting(path)
    ):
        file.arrays[path] = functools.partial(in_memory, array)
    elif array is None:
        _add_uneven(file, path, value)


def _add_uneven(file: named.Named, path: str, value: list[Any]) -> None:
    """Rows of unlike lengths, or numbers with a word among them. Plain arrays come before these."""
    rows = [_numbers(row or []) if isinstance(row, list | None) else None for row in value]
    cells = [cell for row in value for cell in (row if isinstance(row, list) else [row])]
    words = [cell for cell in cells if isinstance(cell, str) and _numbers([cell]) is None]
    if len(cells) < SHORTEST_RECORD or 2 * len(words) > len(cells):
        return
    if all(row is not None and row.ndim == 1 for row in rows):
        file.add_lists(path, lengths.of_rows(rows, float))
    elif words:
        file.arrays[path] = functools.partial(_refused, path, words[0])
    file.nested.add(path)


def _refused(path: str, word: str) -> Stored:
    raise ValueError(
        f"its list{f' {path!r}' * bool(path)} has the word {word[:20]!r} among its numbers; write "
        "null for a missing sample"
    )

"""JSON, and lists as Python and NumPy print them."""

import functools
import json
import re
from typing import Any

import numpy as np

from .._checks import SHORTEST_RECORD, Array
from . import named, named_claims, plain, tables
from .contents import Contents, Request
from .stored import in_memory

_STARTS = re.compile(r"\s*(?:\[[\s\[(]*(?:[-+.\d{]|null|NaN)|\{\s*\")")


def may_be_a_list(head: str) -> bool:
    return bool(_STARTS.match(head))


def read_list(text: str, request: Request) -> Contents | None:
    """None if it is other text after all, such as a table under a line of JSON."""
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        content = _printed(text.strip())
        if content is None and error.msg != "Extra data" and error.pos > 256:
            raise ValueError(
                f"it is damaged or truncated (its list breaks off in line {error.lineno}); save "
                "it again"
            ) from None
        if content is None:
            return None
    file = named.Named("JSON")
    if isinstance(content, list) and content and not isinstance(content[0], dict):
        array = _numbers(content)
        if array is None:
            raise ValueError("its list is not all numbers, in rows of one length; check it")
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

"""Parquet files, through pyarrow. A column of lists has a record a row; numbers make a table."""

import contextlib
import functools
from collections.abc import Generator
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from .._checks import SHORTEST_RECORD, Array
from . import named, named_claims, tables, text_header
from .contents import Contents, Request
from .stored import Stored, sequential

MOST_CELLS = 2**28  # of a table with a time column, which is loaded whole
_BATCH = 2**19  # values
_HEAD = 4096  # rows, from which the columns' roles are told
_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


def read_parquet(path: Path, request: Request, resources: contextlib.ExitStack) -> Contents:
    raw = resources.enter_context(path.open("rb"))
    raw.seek(max(path.stat().st_size - 4, 4))
    if raw.read() != b"PAR1":
        raise ValueError(
            "it is cut short, and has lost the footer without which Parquet cannot be read; "
            "write it again"
        )
    library = _checks.optional("pyarrow.parquet", "formats")
    source = library.ParquetFile(raw, buffer_size=2**20, pre_buffer=False)
    file = named.Named("Parquet", by_entries=True)
    file.add_values("", source.schema_arrow.metadata or {})
    columns = {}
    for field in source.schema_arrow:
        file.add_values(field.name, field.metadata or {})
        if not field.name.startswith("__index") and (found := _column(source, field, resources)):
            columns[field.name] = found
            file.arrays[field.name] = functools.partial(lambda array: array, found)
    if not columns or any(array.shape[1:] >= (SHORTEST_RECORD,) for array in columns.values()):
        return named.contents_of(file, request)
    columns = {
        name: array
        for name, array in columns.items()
        if len(array.shape) == 1 and not named_claims.is_a_setting(name)
    }
    return _table(file, columns, request)


def _table(file: named.Named, columns: dict[str, Stored], request: Request) -> Contents:
    if not columns:
        raise ValueError("it holds no column of samples; check that it is the right file")
    header = text_header.header_of(list(columns))
    header.stated = named_claims.numbers(file, "")
    (count,) = next(iter(columns.values())).shape
    request.require_length(count)

    def contents(rows: int, asked: Request) -> Contents:
        table = np.empty((rows, len(columns)), order="F")
        for place, array in enumerate(columns.values()):
            table[:, place] = array.fetch((slice(0, rows),))
        return tables.table_contents("Parquet", table, header, asked, "row {}".format)

    if count > _HEAD and not header.time_columns:
        found = contents(_HEAD, request)
        if len(found.names) == len(columns):  # all are channels, so none need be loaded
            found.channels = [list(columns.values())[found.names.index(n)] for n in found.chosen]
            return found
    if count * len(columns) > MOST_CELLS:
        raise ValueError(
            f"its table has over {MOST_CELLS} cells, the limit for one with a time column; save "
            "it without that column, or with a list for each record"
        )
    return contents(count, request)


def _column(source: Any, field: Any, resources: contextlib.ExitStack) -> Stored | None:
    """None unless it holds numbers, times or lists of numbers."""
    types = _checks.optional("pyarrow.types", "formats")
    lists = (types.is_list, types.is_large_list, types.is_fixed_size_list)
    is_list = any(test(field.type) for test in lists)
    kind, count = field.type.value_type if is_list else field.type, source.metadata.num_rows
    is_time = types.is_timestamp(kind) or types.is_duration(kind)
    if not count or not (is_time or types.is_integer(kind) or types.is_floating(kind)):
        return None

    def batches(rows: int) -> Generator[Any, None, None]:
        for batch in source.iter_batches(rows, columns=[field.name], use_threads=False):
            yield batch.column(0)

    def numbers(values: Any) -> Array:
        if is_time:
            return np.asarray(numbers_of(values.cast("int64")) * _SECONDS[kind.unit])
        return numbers_of(values)

    def numbers_of(values: Any) -> Array:
        return np.asarray(values.to_numpy(zero_copy_only=False))  # a missing value becomes NaN

    if not is_list:
        return sequential((count,), float, lambda: (numbers(v) for v in batches(_BATCH)), resources)
    length = next((len(row[0]) for row in batches(1) if row[0].is_valid and len(row[0])), 0)
    dtype = np.result_type(numbers(next(batches(1)).flatten()).dtype, np.float32)

    def rows() -> Generator[Array, None, None]:
        for values in batches(_BATCH // max(length, 1) + 1):
            lengths = np.nan_to_num(numbers_of(values.value_lengths()))
            if np.any((lengths != length) & (lengths != 0)):
                raise ValueError("its lists differ in length; save records of one length")
            block = np.full((len(values), length), np.nan, dtype)
            block[lengths > 0] = numbers(values.flatten()).reshape(-1, length)
            yield block

    return sequential((count, length), dtype, rows, resources) if length else None

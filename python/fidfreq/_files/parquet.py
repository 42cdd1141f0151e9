"""Parquet files, through pyarrow. A column of lists has a record a row; numbers make a table."""

import contextlib
import functools
import math
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from .._checks import SHORTEST_RECORD, Array
from . import named, named_claims, tables, text_header
from .contents import Contents, Request
from .lengths import Lists
from .stored import Stored, by_rows, sequential

MOST_CELLS = 2**28  # of a table with a time column, which is loaded whole
_BATCH = 2**19  # values
_HEAD = 4096  # rows, from which the columns' roles are told
_SECONDS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}  # ticks in one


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
    fields = [field for field in source.schema_arrow if not field.name.startswith("__index")]
    leaves = list(_leaves(fields, ())) if source.metadata.num_rows else []
    is_table = not any(_is_list(field.type) for _, field in leaves)
    for names, field in leaves:
        file.add_values("/".join(names), field.metadata or {})
        _add_column(file, _Column(source, names, field.type), resources, is_table=is_table)
    columns = {name: load() for name, load in file.arrays.items()}
    has_records = any(max(a.shape[1:], default=0) >= SHORTEST_RECORD for a in columns.values())
    if has_records or all(len(array.shape) > 1 for array in columns.values()):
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
    for place, name in enumerate(columns):
        if file.values.get(f"{name}/units") == "s" and (place == 0 or place in header.time_columns):
            header.time_columns[place] = "s"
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


def _types() -> Any:
    return _checks.optional("pyarrow.types", "formats")


def _leaves(fields: Any, above: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """The columns, with each struct opened into its fields."""
    for field in fields:
        if _types().is_struct(field.type):
            yield from _leaves(field.type, (*above, field.name))
        else:
            yield (*above, field.name), field


def _is_list(kind: Any) -> bool:
    tests = (_types().is_list, _types().is_large_list, _types().is_fixed_size_list)
    return any(test(getattr(kind, "storage_type", kind)) for test in tests)


class _Column:
    """A batch at a time. It goes on from where it was, and a step back starts it again."""

    def __init__(self, source: Any, names: tuple[str, ...], kind: Any) -> None:
        self.name, self.kind, self.count = "/".join(names), kind, source.metadata.num_rows
        self._source, self._names = source, names
        self._reader: Iterator[Any] = iter(())
        self._first, self._held = self.count, None

    def batches(self, rows: int) -> Generator[Any, None, None]:
        for batch in self._source.iter_batches(rows, columns=[self._names[0]], use_threads=False):
            values = batch.column(0)
            for name in self._names[1:]:
                values = values.flatten()[values.type.get_field_index(name)]
            yield getattr(values, "storage", values)

    def between(self, start: int, stop: int) -> Iterator[Any]:
        """The parts of its batches that hold these rows of lists."""
        if start < self._first:
            length = max(len(next(self.batches(1)).flatten()), 256)
            self._reader, self._first, self._held = self.batches(_BATCH // length + 1), 0, None
        while True:
            size = 0 if self._held is None else len(self._held)
            if self._held is not None and start < self._first + size:
                yield self._held[max(start - self._first, 0) : stop - self._first]
            if stop <= self._first + size:
                return
            self._first, self._held = self._first + size, next(self._reader)


def _add_column(
    file: named.Named, column: _Column, resources: contextlib.ExitStack, *, is_table: bool
) -> None:
    """If it holds numbers, times or lists of them."""
    types, is_list = _types(), _is_list(column.kind)
    kind = getattr(column.kind, "storage_type", column.kind)
    kind = kind.value_type if is_list else kind
    numbers: Callable[[Any], Array] = _numbers
    if types.is_timestamp(kind) or types.is_duration(kind):
        file.values[f"{column.name}/units"] = "s"
        # Seconds since 1970 have steps of 238 ns, so the times of samples count from the first.
        first, is_axis = next(column.batches(1)), types.is_timestamp(kind) and (is_list or is_table)
        stamps = (first.flatten() if is_list else first).cast("int64")[:1].to_pylist()
        origin = (stamps[0] or 0) if is_axis and stamps else 0
        numbers = functools.partial(_seconds, origin=origin, unit=_SECONDS[kind.unit])
    elif not (types.is_integer(kind) or types.is_floating(kind)):
        return
    if not is_list:
        array = sequential(
            (column.count,), float, lambda: (numbers(v) for v in column.batches(_BATCH)), resources
        )
        file.arrays[column.name] = lambda: array
        return

    def read(start: int, stop: int) -> tuple[Array, Array]:
        parts = list(column.between(start, stop))
        lengths = [_numbers(part.value_lengths().fill_null(0)) for part in parts]
        values = [numbers(part.flatten()) for part in parts]
        return np.concatenate(lengths), values[0] if len(values) == 1 else np.concatenate(values)

    lists = Lists(column.count, numbers(next(column.batches(1)).flatten()).dtype, read)
    shape = tuple(getattr(column.kind, "shape", ()))  # of a tensor, as it is stored
    if len(shape) < 2:
        file.add_lists(column.name, lists)
        return
    flat = lists.as_records(math.prod(shape), cuts=False)
    tensors = by_rows(
        (column.count, *shape),
        flat.dtype,
        lambda start, stop: flat.fetch((slice(start, stop), slice(None))).reshape(-1, *shape),
    ).transposed([0, *(1 + a for a in column.kind.permutation or range(len(shape)))])
    file.arrays[column.name] = lambda: tensors


def _numbers(values: Any) -> Array:
    return np.asarray(values.to_numpy(zero_copy_only=False))  # a missing value becomes NaN


def _seconds(values: Any, origin: int, unit: int) -> Array:
    ticks = values.cast("int64")
    seconds = (_numbers(ticks.fill_null(origin)) - origin) / unit
    return np.where(_numbers(ticks.is_null()), np.nan, seconds)

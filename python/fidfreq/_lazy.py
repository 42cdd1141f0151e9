"""Dask arrays, measured block by block."""

from collections.abc import Callable
from typing import Any

import numpy as np

from . import _checks
from ._checks import Array
from ._result import PARTS, Result, result_of

# Measures a block of records, given where they lie in a stack of the whole shape.
Measure = Callable[[Array, tuple[int, ...], tuple[slice, ...]], Result]

_TYPES = {"ndf": np.int32, "flags": np.int32, "ok": np.bool_, "order": np.int32, "_notes": np.int32}
_SCALARS = [name for name in PARTS if name != "window"]


def is_lazy(samples: Any) -> bool:
    return (
        hasattr(samples, "dask") and hasattr(samples, "map_blocks") and hasattr(samples, "rechunk")
    )


def _measure(block: Array, measure: Measure, block_info: Any = None) -> Array:
    place = tuple(slice(*ends) for ends in block_info[0]["array-location"][:-1])
    return _side_by_side(measure(block, block_info[0]["shape"][:-1], place))


def _side_by_side(result: Result, *more: Array) -> Array:
    """All fields in one array, so that one task gives them all."""
    columns = [*(getattr(result, name) for name in _SCALARS), *more]
    return np.concatenate([*(np.asarray(c, float)[..., None] for c in columns), result.window], -1)


def extract_blocks(measure: Measure, records: Any) -> Result:
    """Of records along the last axis."""
    if len(records.chunks[-1]) > 1:
        last = records.ndim - 1
        records = records.rechunk({**dict.fromkeys(range(last), "auto"), last: -1})
    table = records.map_blocks(
        _measure,
        measure,
        chunks=(*records.chunks[:-1], (len(_SCALARS) + 2,)),
        meta=np.empty((0,) * records.ndim),
    )
    return _result_of(table)


def run_blocks(measure: Callable[[Array], Any], shots: Any, sizes: list[int]) -> tuple[Result, Any]:
    """Of events x probes x samples, in blocks of so many events. `measure` gives a block's result
    and one more value for each record."""
    shots = shots.rechunk({0: tuple(sizes), 1: "auto", 2: -1})
    table = shots.map_blocks(
        _measure_run,
        measure,
        chunks=(*shots.chunks[:-1], (len(_SCALARS) + 3,)),
        meta=np.empty((0, 0, 0)),
    )
    return _result_of(table), table[..., -3]


def _measure_run(block: Array, measure: Callable[[Array], Any]) -> Array:
    return _side_by_side(*measure(block))


def later(function: Any, given: tuple[Any, ...], kinds: list[Any]) -> tuple[Any, ...]:
    """The arrays that a function will give, each of a shape and a type."""
    arrays = _checks.optional("dask.array", "dask")
    found = _checks.optional("dask", "dask").delayed(function, nout=len(kinds))(*given)
    return tuple(arrays.from_delayed(each, *kind) for each, kind in zip(found, kinds, strict=True))


def summed_blocks(function: Any, records: Any, rows: Any, *scalars: Any) -> Any:
    """The sum of the complex record that a function makes of each block of records and rows."""
    records = records.rechunk({1: -1})
    rows = _checks.optional("dask.array", "dask").asarray(rows).rechunk((records.chunks[0], -1))
    given = zip(records.to_delayed().ravel(), rows.to_delayed().ravel(), strict=True)
    kinds = [(records.shape[1:], complex)]
    each = [later(lambda *a: (function(*a),), (*pair, *scalars), kinds)[0] for pair in given]
    return np.stack(each).sum(0)


def _result_of(table: Any) -> Result:
    columns = {
        name: table[..., i].astype(_TYPES.get(name, float)) for i, name in enumerate(_SCALARS)
    }
    return result_of([columns.get(name, table[..., -2:]) for name in PARTS])

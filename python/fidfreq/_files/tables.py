"""Columns of numbers as channels and a time axis, whatever file they came from."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._checks import SHORTEST_RECORD, Array
from . import stamps
from .claims import Claim, Stated, Times
from .contents import Contents, Request
from .stored import in_memory


@dataclass
class Header:
    """What is known beside the numbers."""

    names: list[str] = field(default_factory=list)  # of the columns; empty if there are none
    time_columns: dict[int, str] = field(default_factory=dict)  # and their units, if stated
    counter_column: int | None = None
    time_unit: str = ""  # for a time column that has none of its own
    is_timed: bool = False  # the format has times, so whole numbers are not row numbers
    stated: list[Stated] = field(default_factory=list)
    own: dict[int, list[Stated]] = field(default_factory=dict)  # what holds for one column
    segments: int = 1
    rows: int = 0  # that each segment is said to have


def table_contents(
    kind: str, table: Array, header: Header, request: Request, place: Callable[[int], str]
) -> Contents:
    """Of a table with time along its rows' axis. `place` names a row."""
    clocks, counter = _axis_columns(table.real, header, request)
    columns = [c for c in range(table.shape[1]) if c not in (*clocks, counter)]
    given = [header.names[c] if header.names else "" for c in columns]
    unique = all(given) and len(set(given)) == len(given)
    names = given if unique else [str(i) for i in range(len(columns))]
    picked = request.pick(names, several=True)
    chosen = [columns[i] for i in picked]
    clock_of = {column: _clock_of(column, clocks, columns) for column in chosen} if clocks else {}
    if not clocks and request.time_exponent is not None:
        raise ValueError("it has no time column; give `sample_rate` instead of `time_unit`")

    notes: list[str] = []
    segments, rows = header.segments, slice(0, len(table))
    if clocks and segments == 1:
        segments = len(table) // stamps.segment_length(table[:, clock_of[chosen[0]]].real)
    if len(table) % segments:
        raise ValueError(f"its {len(table)} rows are not {segments} equal segments; save it again")
    if segments == 1 and request.record_length is None:
        rows = _filled_rows(table, chosen, trim_start=bool(clocks) or counter is not None)
        if rows != slice(0, len(table)):
            notes.append(
                f"{rows.start} rows at the start and {len(table) - rows.stop} at the end "
                "have empty cells, and are left out"
            )
    if counter is not None and not clocks:
        for i, part in enumerate(table[rows, counter].real.reshape(segments, -1)):
            _require_every_row(part, rows.start + i * len(part), place)

    # Where I and Q take turns, a pair of rows is a sample.
    every = 2 if request.iq and len(chosen) == 1 else 1
    times = {
        clock: Times(
            in_memory(table[rows, clock].real.reshape(segments, -1)[:, ::every]),
            "the time column",
            header.time_columns.get(clock) or header.time_unit,
            row=lambda i: place(rows.start + every * i),
            is_unsure=header.names[clock : clock + 1] == ["T"]
            and not header.time_columns.get(clock),
        )
        for clock in clock_of.values()
    }
    claims: list[list[Claim]] = []
    for column in chosen:
        stated = _from_row(rows.start, [*header.own.get(column, ()), *header.stated])
        claims.append([times[clock_of[column]], *stated] if clocks else [*stated])
    shape = (segments, -1) if segments > 1 else (-1,)
    values = (table[rows, c].reshape(shape) for c in chosen)
    channels = [in_memory(v if np.iscomplexobj(v) and v.imag.any() else v.real) for v in values]
    return Contents(kind, channels, [names[i] for i in picked], names, claims, notes, oriented=True)


def _from_row(row: int, stated: list[Stated]) -> list[Stated]:
    """With the start moved on to this row."""
    return [dataclasses.replace(c, skipped=row) if c.kind == "start" else c for c in stated]


def _require_every_row(numbers: Array, first: int, place: Callable[[int], str]) -> None:
    try:
        stamps.fit(numbers, lambda i: place(first + i))
    except ValueError as error:  # the rate is no remedy here
        cause = str(error).partition("; ")[0].replace("the time", "the row number")
        raise ValueError(f"{cause}; restore the missing rows, or split the file there") from None


def _clock_of(column: int, clocks: list[int], columns: list[int]) -> int:
    """A channel's times stand before it, or after it if the table starts with a channel."""
    before = [c for c in clocks if c < column]
    after = [c for c in clocks if c > column]
    if not before or (after and columns[0] < clocks[0]):
        return after[0]
    clock = before[-1]
    while clock - 1 in clocks:  # the same times in two units
        clock -= 1
    return clock


def has_times(rows: Array) -> bool:
    """True if the first or the last of them is a row of times."""
    return stamps.looks_like_time(rows[0]) or stamps.is_a_ramp(rows[-1])


def time_axis(table: Array, request: Request, notes: list[str]) -> int:
    """The axis of a table without column names that runs in time."""
    if request.axis is not None:
        if not -2 <= request.axis <= 1:
            raise ValueError(
                f"`axis` is {request.axis}; use 0 for one record a column, or 1 for one a row"
            )
        return request.axis % 2
    if min(table.shape) < SHORTEST_RECORD:
        return int(table.shape[1] >= SHORTEST_RECORD or table.shape[0] == 1)
    for axis, rows in enumerate((table.T.real, table.real)):
        if has_times(rows):
            return axis
    # An FID's power changes along time, and hardly from one record to the next.
    part = np.nan_to_num(
        table[:: len(table) // 512 + 1, :: table.shape[1] // 512 + 1], posinf=0, neginf=0
    )
    power = np.abs(part - np.median(part.real)) ** 2
    change = [np.std([p.mean() for p in np.array_split(power, 8, axis)]) for axis in (0, 1)]
    if not max(change) > max(4 * min(change), 0.2 * power.mean()):
        raise ValueError(
            f"its table has shape {table.shape}; give `axis` 0 for one record a column, "
            "or 1 for one a row"
        )
    notes.append(f"it is taken to hold one record a {('column', 'row')[int(np.argmax(change))]}")
    return int(np.argmax(change))


def _axis_columns(table: Array, header: Header, request: Request) -> tuple[list[int], int | None]:
    """The columns that hold times, and the one that holds row numbers."""
    counter, width = header.counter_column, table.shape[1]
    titled = list(header.time_columns)
    clocks = titled[:1] + [c for c in titled[1:] if stamps.looks_like_time(table[:, c])]
    for column in range(min(2, width - 1)):
        values = table[:, column]
        if column in (*clocks, counter):
            continue
        if column > 0 and counter is None:
            break
        if stamps.counts_rows(values) and counter is None:
            counter = column
        elif not clocks and stamps.looks_like_time(values):
            clocks.append(column)
    # Elsewhere only an even ramp is a time; one with a name of its own must also repeat the times.
    for column in range(width):
        values = table[:, column]
        if column in (*clocks, counter) or len(clocks) + (counter is not None) >= width - 1:
            continue
        if not _rises(values) or not stamps.is_a_ramp(values):
            continue
        if clocks:
            if not (header.names and header.names[column]) or _is_repeat(
                values, table[:, clocks[0]]
            ):
                clocks.append(column)
        elif counter is None and stamps.counts_rows(values):
            counter = column
        elif column > 0:
            clocks.append(column)
    if (
        not clocks
        and counter is not None
        and (request.time_exponent is not None or header.is_timed)
    ):
        return [counter], None
    return sorted(clocks), counter


def _rises(values: Array) -> bool:
    """A quick test that spares most signals the slower one."""
    head = values[:64]
    return bool(np.mean(head[8:] >= head[:-8]) > 0.7) if len(head) > 8 else False


def _is_repeat(values: Array, times: Array) -> bool:
    """True if they are the same steps, perhaps in another unit."""
    both = np.isfinite(values) & np.isfinite(times)
    spans = np.ptp(values[both]), np.ptp(times[both])
    thousands = math.log10(spans[0] / spans[1]) / 3 if all(spans) else 0.5
    return abs(thousands - round(thousands)) < 1e-4


def _filled_rows(table: Array, columns: list[int], *, trim_start: bool) -> slice:
    """Without the rows at either end that have empty cells. Gaps inside stay, as NaN."""
    if not np.isnan(table[[0, -1]][:, columns]).any():
        return slice(0, len(table))
    empty = np.isnan(table[:, columns])
    filled = np.flatnonzero(~empty.any(axis=1))
    if len(filled) == 0 or filled[-1] - filled[0] < 0.9 * np.sum(~empty.all(axis=1)):
        if len(columns) > 1 and len(filled):
            raise ValueError("its columns differ in length; choose one with `channel`")
        return slice(0, len(table))
    return slice(int(filled[0]) if trim_start else 0, int(filled[-1]) + 1)

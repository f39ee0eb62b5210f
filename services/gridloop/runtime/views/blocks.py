"""Many homes' rows in one compressed cell, which takes a few bytes a row where a cell for each takes 150.

A home has a slot, which is a number within its feeder. Each ``GROUP_SLOTS`` slots share a view, and each of
that view's cells is a block with at most one row for a slot.
"""

import binascii
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import cramjam
import msgspec
import numpy as np

from gridloop.contracts.arrays import Ints
from gridloop.contracts.timegrid import DAY_S

GROUP_SLOTS = 128
"""More would save the monitor work, but a gateway unpacks a whole group to show one home."""
SLOT, ABOUT, KNOWN_AT, VALUES = range(4)
"""The columns that every table begins with. The two in the middle rank a slot's rows."""

_OUTLIVED_AFTER_S = 7 * DAY_S
_STEPS_PER_UNIT = 10_000
_NOT_A_NUMBER = -(2**63)
_LARGEST = 1e14


class Table(NamedTuple):
    """Rows of whole numbers."""

    rows: Ints
    heading: bytes = b""
    """For a table from ``tabulate``: the names and types of its values."""


def tabulate(
    slots: Ints, about: int, known_at: int, columns: Mapping[str, Any], shared: Mapping[str, Any]
) -> Table:
    """Fractions keep four decimals. ``shared`` holds what is the same in every row."""
    fields = [(name, column.dtype.kind, column.shape[1:]) for name, column in columns.items()]
    values = [_whole(column).reshape(len(slots), -1) for column in columns.values()]
    return Table(ranked(slots, about, known_at, *values), msgspec.msgpack.encode([shared, fields]))


def ranked(slots: Ints, about: int | Ints, known_at: int, *values: Ints) -> Ints:
    ranks = np.empty((len(slots), VALUES), dtype=np.int64)
    ranks[:, SLOT], ranks[:, ABOUT], ranks[:, KNOWN_AT] = slots, about, known_at
    return np.column_stack([ranks, *values])


def named_values(heading: bytes, row: list[int]) -> dict[str, Any]:
    """One row of ``tabulate`` as it was given. What was not a number is None."""
    shared, fields = _fields(heading)
    found, at = dict(shared), VALUES
    for name, kind, shape in fields:
        size = math.prod(shape)
        values = [_as_given(kind, value) for value in row[at : at + size]]
        found[name] = np.array(values, dtype=object).reshape(shape).tolist() if shape else values[0]
        at += size
    return found


def by_group(table: Table) -> Iterator[tuple[int, Table]]:
    rows = table.rows[np.argsort(table.rows[:, SLOT], kind="stable")]
    groups = rows[:, SLOT] // GROUP_SLOTS
    ends = [*(np.flatnonzero(groups[1:] != groups[:-1]) + 1).tolist(), len(rows)]
    for first, end in zip([0, *ends], ends, strict=False):
        if end > first:
            yield int(groups[first]), Table(rows[first:end], table.heading)


def latest(tables: Sequence[Table]) -> list[Table]:
    """Each slot's row of the highest rank, and of equals the last.

    A row that is a week older than its neighbours goes, so that a home that has left keeps none for good.
    """
    ranks = np.concatenate([table.rows[:, :VALUES] for table in tables])
    order = np.lexsort((ranks[:, KNOWN_AT], ranks[:, ABOUT], ranks[:, SLOT]))
    slots = ranks[order, SLOT]
    stays = np.zeros(len(ranks), dtype=bool)
    stays[order[:-1][slots[1:] != slots[:-1]]] = True
    stays[order[-1]] = True
    stays &= ranks[:, KNOWN_AT] > ranks[:, KNOWN_AT].max() - _OUTLIVED_AFTER_S
    by_heading: dict[bytes, list[Ints]] = {}
    first = 0
    for rows, heading in tables:
        kept = rows[stays[first : first + len(rows)]]
        first += len(rows)
        if len(kept):
            by_heading.setdefault(heading, []).append(kept)
    return [Table(_in_order(np.concatenate(parts)), heading) for heading, parts in by_heading.items()]


def summed(tables: Sequence[Table]) -> list[Table]:
    """Each slot's sums. ``ABOUT`` is a revision, and a row counts only if it is later than all before it."""
    sums = np.zeros((GROUP_SLOTS, tables[0].rows.shape[1]), dtype=np.int64)
    sums[:, SLOT] = -1
    for rows, _ in tables:
        held = sums[rows[:, SLOT] % GROUP_SLOTS]
        is_new = (held[:, SLOT] < 0) | (rows[:, ABOUT] > held[:, ABOUT])
        new = rows[is_new]
        new[:, VALUES:] += held[is_new, VALUES:]
        sums[new[:, SLOT] % GROUP_SLOTS] = new
    return [Table(sums[sums[:, SLOT] >= 0])]


def without(tables: Sequence[Table], slot: int) -> list[Table]:
    rest = (Table(rows[rows[:, SLOT] != slot], heading) for rows, heading in tables)
    return [table for table in rest if len(table.rows)]


def pack(tables: Sequence[Table]) -> str:
    parts = [(heading, len(rows), _planes(rows)) for rows, heading in tables]
    packed = cramjam.zstd.compress(msgspec.msgpack.encode(parts), level=3)
    return binascii.b2a_base64(bytes(packed), newline=False).decode()


def unpack(cell: str) -> list[Table]:
    parts = msgspec.msgpack.decode(bytes(cramjam.zstd.decompress(binascii.a2b_base64(cell))))
    return [Table(_from_planes(planes, count), heading) for heading, count, planes in parts]


def _planes(rows: Ints) -> bytes:
    """Laid out to compress well: slots as gaps, the sign as the lowest bit, and like bytes side by side."""
    columns = rows.T.copy()
    columns[SLOT] -= np.arange(len(rows))
    unsigned = ((columns << 1) ^ (columns >> 63)).astype("<i8", copy=False)
    return unsigned.view(np.uint8).reshape(-1, 8).T.tobytes()


def _from_planes(planes: bytes, count: int) -> Ints:
    unsigned = np.frombuffer(planes, dtype=np.uint8).reshape(8, -1).T.copy().view("<u8").reshape(-1, count)
    columns: Ints = (unsigned >> 1).view(np.int64) ^ -(unsigned & 1).view(np.int64)
    columns[SLOT] += np.arange(count)
    return columns.T


def _in_order(rows: Ints) -> Ints:
    return rows[np.argsort(rows[:, SLOT])]


def _whole(column: Any) -> Any:
    if column.dtype.kind != "f":
        return column.astype(np.int64)
    usable = np.abs(column) <= _LARGEST
    steps = np.rint(np.where(usable, column, 0.0) * _STEPS_PER_UNIT).astype(np.int64)
    return np.where(usable, steps, _NOT_A_NUMBER)


def _as_given(kind: str, value: int) -> float | None:
    if kind == "f":
        return None if value == _NOT_A_NUMBER else value / _STEPS_PER_UNIT
    return bool(value) if kind == "b" else value


@lru_cache(maxsize=256)
def _fields(heading: bytes) -> Any:
    return msgspec.msgpack.decode(heading)

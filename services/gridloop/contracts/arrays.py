"""The array types in which per-home data travels, and quick ways to work on short ones."""

from typing import Any, TypeAlias

import numpy as np

Floats: TypeAlias = np.ndarray[tuple[Any, ...], np.dtype[np.float64]]
Ints: TypeAlias = np.ndarray[tuple[Any, ...], np.dtype[np.int64]]
Bools: TypeAlias = np.ndarray[tuple[Any, ...], np.dtype[np.bool_]]


_FROM_FIRST = np.zeros(1, dtype=np.intp)


def any_of(mask: Bools) -> bool:
    """``mask.any()``, in a tenth of the time for a few hundred homes."""
    return 1 in mask.tobytes()


def only_where(mask: Bools, values: Ints | int) -> Ints:
    """``np.where(mask, values, 0)``, without a branch for each home that the processor cannot foresee."""
    kept: Ints = mask.astype(np.int64) * values
    return kept


def unknown(size: int) -> Floats:
    """``np.full(size, np.nan)``, in half the time for a few hundred homes."""
    values = np.empty(size)
    values.fill(np.nan)
    return values


def total(values: Floats) -> float:
    """The sum of the values. It rounds differently from ``values.sum()``, and digests depend on that."""
    return float(np.add.reduceat(values, _FROM_FIRST).item()) if len(values) else 0.0

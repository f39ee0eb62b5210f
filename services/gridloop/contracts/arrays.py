"""The array types in which per-home data travels, and quick ways to work on short ones."""

from typing import Any, TypeAlias

import numpy as np

Floats: TypeAlias = np.ndarray[tuple[Any, ...], np.dtype[np.float64]]
Ints: TypeAlias = np.ndarray[tuple[Any, ...], np.dtype[np.int64]]
Bools: TypeAlias = np.ndarray[tuple[Any, ...], np.dtype[np.bool_]]


def constant(number: float) -> Any:
    """A number for arithmetic in every interval. On a feeder's few hundred homes, NumPy takes as long to
    convert a Python number as to do the work."""
    array = np.array(number)
    array.flags.writeable = False
    return array


def any_of(mask: Bools) -> bool:
    """``mask.any()``, in a tenth of the time for a few hundred homes."""
    return 1 in mask.tobytes()


def total(values: Floats) -> float:
    """``values.sum()``, in half the time."""
    return float(np.add.reduceat(values, _FROM_FIRST).item()) if len(values) else 0.0


ZERO = constant(0.0)
_FROM_FIRST = np.zeros(1, dtype=np.intp)

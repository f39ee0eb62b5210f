"""Checks of the arguments to the Python API, which report all that is wrong in one ``InputError``."""

import math
import os
from collections.abc import Iterator, Sized
from contextlib import contextmanager
from datetime import date, datetime
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.errors import InputError
from gridloop.contracts.timegrid import zone


class Faults:
    """Each check notes what it finds wrong, and ``refuse`` raises it all.

    A check that converts its value returns an empty or unconverted one after a fault, so that the other
    checks can go on.
    """

    def __init__(self) -> None:
        self._causes: list[str] = []

    def add(self, cause: str) -> None:
        if cause not in self._causes:
            self._causes.append(cause)

    def refuse(self) -> None:
        if self._causes:
            raise InputError("; ".join(self._causes))

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Note an ``InputError`` from a check made elsewhere, and go on."""
        try:
            yield
        except InputError as error:
            self.add(str(error))

    def instance(self, name: str, value: object, kind: type, *, optional: bool = False) -> bool:
        if isinstance(value, kind) or (optional and value is None):
            return True
        self.add(f"{name} must be of type {kind.__name__}, not {type(value).__name__}")
        return False

    def one_of(self, name: str, value: object, choices: tuple[str | None, ...]) -> None:
        if not isinstance(value, str | None) or value not in choices:
            self.add(f"{name}: {value!r:.40} is not one of {', '.join(filter(None, choices))}")

    def day(self, name: str, value: object, *, optional: bool = False) -> None:
        if isinstance(value, datetime):
            self.add(f"{name} must be a date with no time of day")
        else:
            self.instance(name, value, date, optional=optional)

    def timezone(self, name: str, value: Any) -> None:
        if self.instance(name, value, str):
            with self.noting():
                zone(value)

    def path(self, name: str, value: object) -> Path:
        if isinstance(value, str | os.PathLike):
            return Path(value)
        self.add(f"{name} must be a path, not {type(value).__name__}")
        return Path()

    def number(
        self,
        name: str,
        value: Any,
        least: float,
        most: float = math.inf,
        *,
        whole: bool = False,
        finite: bool = True,
    ) -> None:
        if not isinstance(value, Real) or not least <= float(value) <= most or (finite and math.isinf(value)):
            bounds = f"from {least:,} to {most:,}" if most < math.inf else f"of at least {least:,}"
            shown = repr(value) if isinstance(value, str) else str(value)
            self.add(f"{name} must be a number {bounds}, not {shown:.40}")
        elif whole and not float(value).is_integer():
            self.add(f"{name} must be a whole number, not {value}")

    def column(self, name: str, values: object, *, dimensions: int = 1) -> Any:
        """The values as an array of numbers, of the type that they came in."""
        try:
            array = np.asarray(values)
            if array.dtype == object:
                array = array.astype(float)
        except (TypeError, ValueError):
            array = np.asarray("")
        if array.ndim == dimensions and array.dtype.kind in "biuf":
            return array
        self.add(f"{name} must be a {'list' if dimensions == 1 else 'table'} of numbers")
        return np.zeros((0,) * dimensions)

    def numbers(
        self,
        name: str,
        values: object,
        *,
        least: float = -math.inf,
        missing: bool = False,
        infinite: bool = False,
        dimensions: int = 1,
    ) -> Floats:
        """The values as floats. ``missing`` allows NaN, and ``infinite`` allows infinity."""
        array: Floats = self.column(name, values, dimensions=dimensions).astype(float, copy=False)
        if not missing:
            self.where(name, np.isnan(array), "is not a number")
        if not infinite:
            self.where(name, np.isinf(array), "is infinite")
        self.where(name, array < least, f"is below {least:g}")
        return array

    def flags(self, name: str, values: object) -> Bools:
        array = self.column(name, values)
        self.where(name, (array != 0) & (array != 1), "is neither true nor false")
        return np.asarray(array, dtype=bool)

    def where(self, name: str, wrong: Bools, cause: str) -> None:
        """Name the first wrong value of an array, and count the others."""
        if wrong.any():
            places = np.argwhere(wrong)
            more = f" (and {len(places) - 1:,} more)" if len(places) > 1 else ""
            self.add(f"{name}{places[0].tolist()} {cause}{more}")

    def same_length(self, name: str, **columns: Sized | None) -> None:
        lengths = {key: len(column) for key, column in columns.items() if column is not None}
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{key} has {length:,}" for key, length in lengths.items())
            self.add(f"the columns of {name} differ in length: {found}")

"""Arrays that are put away until they are needed: in memory while they are few, and then in a file."""

import tempfile
import weakref
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gridloop.contracts.errors import InputError

MOST_BYTES_IN_MEMORY = 128 * 2**20


@dataclass(frozen=True)
class _Filed:
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


class Shelf:
    """Its file is its owner's alone, and goes when the shelf does. A pickled copy reads the same file."""

    def __init__(self) -> None:
        self._items: list[np.ndarray[Any, Any] | _Filed] = []
        self._bytes_in_memory = 0
        self._file: Path | None = None

    def put(self, array: np.ndarray[Any, Any]) -> int:
        """Gives the number by which to get it."""
        if self._bytes_in_memory + array.nbytes <= MOST_BYTES_IN_MEMORY:
            self._bytes_in_memory += array.nbytes
            self._items.append(array.copy())
        else:
            self._items.append(_Filed(self._append(array), array.shape, array.dtype))
        return len(self._items) - 1

    def get(self, number: int, first: int = 0, end: int | None = None) -> Any:
        """An array, or its rows from ``first`` to before ``end``. It must not be changed."""
        item = self._items[number]
        if not isinstance(item, _Filed):
            return item[first:end]
        assert self._file is not None
        # Mapping the file instead would count all that was ever read as this process's memory.
        rows, row_size = range(item.shape[0])[first:end], int(np.prod(item.shape[1:]))
        offset = item.offset + rows.start * row_size * item.dtype.itemsize
        values = np.fromfile(self._file, item.dtype, len(rows) * row_size, offset=offset)
        return values.reshape(len(rows), *item.shape[1:])

    def _append(self, array: np.ndarray[Any, Any]) -> int:
        try:
            if self._file is None:
                with tempfile.NamedTemporaryFile(prefix="gridloop-meters-", delete=False) as created:
                    self._file = Path(created.name)
                weakref.finalize(self, self._file.unlink, missing_ok=True)
            with self._file.open("ab") as file:
                offset = file.tell()
                file.write(np.ascontiguousarray(array).data)
        except OSError as error:
            cause = f"cannot hold the readings: {error.strerror}; set TMPDIR to a folder with more room"
            raise InputError(cause, file=tempfile.gettempdir()) from None
        return offset

"""Bytes that wait on local disk instead of in memory.

They lie in one temporary SQLite database, which has no name and so goes with the process however that ends.
It is only a copy: saved state holds the same bytes, and a restore puts them back.
"""

import sqlite3
import threading
import weakref
from collections import deque
from functools import cache

_LOCK = threading.Lock()
_UNUSED_ROWS: deque[int] = deque()
"""Deleted by the next write, for an object can be collected while its thread holds the lock."""


class OnDisk:
    """Bytes that never change. Their room is used again once nothing refers to this object."""

    def __init__(self, data: bytes) -> None:
        with _LOCK:
            database = _database()
            while _UNUSED_ROWS:
                database.execute("DELETE FROM kept WHERE row = ?", (_UNUSED_ROWS.pop(),))
            try:
                self._row = database.execute("INSERT INTO kept (data) VALUES (?)", (data,)).lastrowid or 0
            except sqlite3.OperationalError as error:
                raise OSError(f"cannot write to the folder for temporary files (TMPDIR): {error}") from None
        weakref.finalize(self, _UNUSED_ROWS.append, self._row)

    def read(self) -> bytes:
        with _LOCK:
            (data,) = _database().execute("SELECT data FROM kept WHERE row = ?", (self._row,)).fetchone()
        return bytes(data)


@cache
def _database() -> sqlite3.Connection:
    database = sqlite3.connect("", isolation_level=None, check_same_thread=False)
    database.execute("PRAGMA page_size = 16384")
    database.execute("CREATE TABLE kept (row INTEGER PRIMARY KEY, data BLOB)")
    return database

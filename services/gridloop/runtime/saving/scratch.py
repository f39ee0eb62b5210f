"""Bytes that wait on local disk instead of in memory.

They lie in one temporary SQLite database, which has no name and so goes with the process however that ends.
It is only a copy: saved state holds the same bytes, and a restore puts them back.
What the disk does not take stays in memory.
"""

import logging
import os
import sqlite3
import tempfile
import threading
import weakref
from collections import deque
from functools import cache

log = logging.getLogger(__name__)

_SETTINGS = ("page_size = 16384", "journal_mode = MEMORY", "synchronous = OFF", "locking_mode = EXCLUSIVE")
_LOCK = threading.Lock()
_UNUSED_ROWS: deque[int] = deque()
"""Deleted by the next write, for an object can be collected while its thread holds the lock."""


class OnDisk:
    """Bytes that never change. Their room is used again once nothing refers to this object."""

    def __init__(self, data: bytes) -> None:
        self._unwritten: bytes | None = None
        try:
            self._row = _written(data)
        except (OSError, sqlite3.OperationalError) as error:
            # To fail would stop a restore, and with it every feeder of the worker.
            self._unwritten = data
            _warn_once(str(error))
        else:
            weakref.finalize(self, _UNUSED_ROWS.append, self._row)

    def read(self) -> bytes:
        if self._unwritten is not None:
            return self._unwritten
        with _LOCK:
            (data,) = _database().execute("SELECT data FROM kept WHERE row = ?", (self._row,)).fetchone()
        return bytes(data)


def _written(data: bytes) -> int:
    with _LOCK:
        database = _database()
        while _UNUSED_ROWS:
            database.execute("DELETE FROM kept WHERE row = ?", (_UNUSED_ROWS[0],))
            _UNUSED_ROWS.popleft()
        return database.execute("INSERT INTO kept (data) VALUES (?)", (data,)).lastrowid or 0


@cache
def _warn_once(cause: str) -> None:
    log.warning("cannot write to the folder for temporary files (TMPDIR), so memory is used: %s", cause)


@cache
def _database() -> sqlite3.Connection:
    """SQLite's own temporary databases put off their writes, so a full disk makes them fail to read too."""
    folders = (os.environ.get("TMPDIR", ""), "/var/tmp")
    folder = next((each for each in folders if os.access(each, os.W_OK)), None)
    with tempfile.NamedTemporaryFile(dir=folder) as file:
        database = sqlite3.connect(file.name, isolation_level=None, check_same_thread=False)
        for setting in _SETTINGS:
            database.execute(f"PRAGMA {setting}")
        database.execute("CREATE TABLE kept (row INTEGER PRIMARY KEY, data BLOB)")
    return database

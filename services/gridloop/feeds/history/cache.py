"""Downloads on disk. An entry is one file, which appears whole or not at all, so processes can share them."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from gridloop.contracts.errors import warn
from gridloop.runtime.files import replacing

FORMAT = 1


@dataclass(frozen=True)
class CachedDownload:
    table: pl.DataFrame
    issued_at: int
    """When its source published it."""


class Cache:
    def __init__(self, root: Path) -> None:
        self.folder = root.expanduser() / f"v{FORMAT}"

    def get(self, name: str, schema: pl.Schema) -> CachedDownload | None:
        path = self.folder / f"{name}.parquet"
        try:
            data = path.read_bytes()
            entry = CachedDownload(
                pl.read_parquet(data), int(pl.read_parquet_metadata(io.BytesIO(data))["issued_at"])
            )
            if entry.table.schema == schema:
                return entry
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, KeyError, ValueError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
            pass
        warn(f"{path} is damaged, and is downloaded again")
        return None

    def put(self, name: str, entry: CachedDownload) -> CachedDownload:
        with replacing(self.folder / f"{name}.parquet") as draft, draft.open("wb") as file:
            entry.table.write_parquet(file, metadata={"issued_at": str(entry.issued_at)})
        return entry

    @contextmanager
    def partial(self, name: str) -> Iterator[bytearray]:
        """The bytes that an earlier attempt got. They are kept for the next one if the block fails."""
        path = self.folder / "partial" / name
        received = bytearray()
        with suppress(OSError):
            received += path.read_bytes()
            path.unlink()
        try:
            yield received
        except BaseException:
            if received:
                with replacing(path) as draft:
                    draft.write_bytes(received)
            raise

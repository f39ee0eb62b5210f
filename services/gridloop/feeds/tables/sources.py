"""From a path to the files in it: folders, archives, text encodings, and the limits on all of them."""

import codecs
import gzip
import io
import stat
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from gridloop.contracts.errors import InputError, warn
from gridloop.feeds.options import settle

MB = 2**20
MAX_BYTES = 8192 * MB  # of one file, and of all that one archive unpacks to
MAX_DOCUMENT_BYTES = 1024 * MB  # of what is parsed whole: workbooks, JSON, XML and HTML
MAX_PACKING = 200  # real tables shrink by less than 50 to 1
PACKING_CHECKED_FROM = 32 * MB
MAX_NESTING = 4
MAX_FILES = 200_000
MAX_LINE_BYTES = 4 * MB
BLOCK_BYTES = 8 * MB
_HEAD_BYTES = 2**17

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_Stream = IO[bytes] | gzip.GzipFile
_WINDOWS_BYTES = "gridloop-cp1252"


def _windows_bytes(error: UnicodeError) -> tuple[str, int]:
    """Only the bytes that are not UTF-8, so that one edited cell does not change every other name."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_WINDOWS_BYTES, _windows_bytes)


@contextmanager
def reading(name: str) -> Iterator[None]:
    try:
        yield
    except (gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(f"is damaged or cut short: {error}", file=name) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}", file=name) from None
    except NotImplementedError as error:
        raise InputError(f"cannot be unpacked: {error}", file=name) from None


def _check_size(name: str, size: int, packed: int, limit: int = MAX_BYTES) -> None:
    if size > limit:
        raise InputError(f"holds more than the limit of {limit // MB:,} MB; split it", file=name)
    if size > max(PACKING_CHECKED_FROM, MAX_PACKING * packed):
        raise InputError(f"unpacks to more than {MAX_PACKING} times its size, which is the limit", file=name)


@dataclass(frozen=True)
class Source:
    """One file, which may lie in an archive. ``stored_bytes`` is the room that it takes there."""

    name: str
    open: Callable[[], _Stream]
    stored_bytes: int
    encoding: str | None = None

    @classmethod
    def of(cls, name: str, data: bytes, encoding: str | None = None) -> "Source":
        return cls(name, partial(io.BytesIO, data), len(data), encoding)

    @cached_property
    def start(self) -> bytes:
        with reading(self.name), self.open() as stream:
            return stream.read(_HEAD_BYTES)

    @cached_property
    def head(self) -> str:
        """The first lines as text, from which the format is recognized."""
        text = self.start.decode(self._codec or "utf-8", errors="ignore")
        return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")

    @cached_property
    def _codec(self) -> str | None:
        for mark, codec in _MARKS:
            if self.start.startswith(mark):
                return codec
        sample = self.start[:400]
        even, odd = sample[::2].count(0), sample[1::2].count(0)
        if max(even, odd) > len(sample) / 3 and min(even, odd) < len(sample) / 20:
            return "utf-16-le" if odd > even else "utf-16-be"
        return None if self.start.startswith(codecs.BOM_UTF8) else self.encoding

    def raw_blocks(self, limit: int = MAX_BYTES) -> Iterator[bytes]:
        size = 0
        with reading(self.name), self.open() as stream:
            while block := stream.read(BLOCK_BYTES):
                size += len(block)
                _check_size(self.name, size, self.stored_bytes, limit)
                yield block

    def read(self, limit: int = MAX_BYTES) -> bytes:
        return b"".join(self.raw_blocks(limit))

    def text(self) -> str:
        """The whole file, for formats that are not read line by line."""
        data = b"".join(self._transcoded(MAX_DOCUMENT_BYTES))
        return self._as_utf8(data).decode().lstrip("\ufeff")

    def blocks(self) -> Iterator[bytes]:
        """The text as UTF-8 with plain line feeds, in blocks that end where a row does."""
        rest = b""
        for block in self._transcoded(MAX_BYTES):
            if len(block) < MB:
                rest += block
                continue
            # A carriage return at the very end may be half of a line ending.
            cut = block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -1) + 1
            data, rest = (
                (b"".join((rest, memoryview(block)[:cut])), block[cut:]) if cut else (b"", rest + block)
            )
            if b'"' in data and data.count(b'"') % 2:
                cut = _end_outside_quotes(data, len(data))
                data, rest = data[:cut], data[cut:] + rest
            self._check_lines(rest)
            yield self._plain(data)
        if rest := rest.rstrip(b"\x1a"):
            yield self._plain(rest)

    def _transcoded(self, limit: int) -> Iterator[bytes]:
        if self._codec is None:
            yield from self.raw_blocks(limit)
            return
        try:
            for text in codecs.iterdecode(self.raw_blocks(limit), self._codec):
                yield text.encode()
        except UnicodeError as error:
            raise InputError(f"is not {self._codec} text: {error}", file=self.name) from None

    def _check_lines(self, data: bytes) -> None:
        """Steps from line end to line end, as far each time as the limit allows."""
        start = 0
        while len(data) - start > MAX_LINE_BYTES:
            reach = start + MAX_LINE_BYTES + 1
            start = data.rfind(b"\n", start, reach) + 1 or data.rfind(b"\r", start, reach) + 1
            if not start:
                raise InputError(f"has a line over the limit of {MAX_LINE_BYTES // MB} MB", file=self.name)

    def _plain(self, data: bytes) -> bytes:
        self._check_lines(data)
        if b"\r" in data:
            data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return data if data.isascii() else self._as_utf8(data.replace(codecs.BOM_UTF8, b""))

    def _as_utf8(self, data: bytes) -> bytes:
        try:
            data.decode()
        except UnicodeDecodeError:
            warn(f"{self.name} is not UTF-8 and is read as Windows-1252; if not so, {settle('--encoding')}")
            return data.decode(errors=_WINDOWS_BYTES).encode()
        return data


def _end_outside_quotes(data: bytes, cut: int) -> int:
    """Step back from a line ending inside a quoted cell; a stray quote leaves ``cut`` where it is."""
    end, quotes = cut, 1
    for _ in range(200):
        before = data.rfind(b"\n", 0, end - 1) + 1
        quotes += data.count(b'"', before, end)
        if not before:
            break
        if quotes % 2 == 0:
            return before
        end = before
    return cut


def _is_clutter(path: PurePosixPath) -> bool:
    """What operating systems and spreadsheets leave beside people's files."""
    return any(
        part.startswith((".", "~$")) or part.lower() in ("__macosx", "thumbs.db", "desktop.ini")
        for part in path.parts
        if part != ".."
    )


def open_sources(path: Path, encoding: str | None = None) -> Iterator[Source]:
    """Each file at ``path``, unpacked. A source can be read until the next one is taken."""
    with reading(str(path)):
        files = [path]
        if path.is_dir():
            files = sorted(
                file
                for file in path.rglob("*")
                if file.is_file() and not _is_clutter(PurePosixPath(file.relative_to(path).as_posix()))
            )
    if not 0 < len(files) <= MAX_FILES:
        raise InputError(f"holds {len(files):,} files; a folder needs 1 to {MAX_FILES:,}", file=path)
    for file in files:
        yield from unpack(_on_disk(file, encoding))


def _on_disk(file: Path, encoding: str | None) -> Source:
    with reading(str(file)):
        status = file.stat()
    _check_size(str(file), status.st_size, status.st_size)
    source = Source(str(file), lambda: file.open("rb"), status.st_size, encoding)
    if stat.S_ISREG(status.st_mode):
        return source
    # A pipe can be read only once.
    piped = Source(str(file), source.open, MAX_BYTES).read(MAX_DOCUMENT_BYTES)
    return Source.of(str(file), piped, encoding)


class _Unzipping(gzip.GzipFile):
    def __init__(self, source: Source) -> None:
        self._packed = source.open()
        super().__init__(fileobj=self._packed, mode="rb")

    def __exit__(self, *details: Any) -> None:
        self.close()
        self._packed.close()


@dataclass
class _Unpacked:
    """What one archive has given so far, over all its levels."""

    archive: Source
    size: int = 0
    files: int = 0

    def add(self, members: list[zipfile.ZipInfo]) -> None:
        self.size += sum(member.file_size for member in members)
        self.files += len(members)
        _check_size(self.archive.name, self.size, self.archive.stored_bytes)
        if self.files > MAX_FILES:
            raise InputError(f"holds more than the limit of {MAX_FILES:,} files", file=self.archive.name)


def unpack(source: Source) -> Iterator[Source]:
    return _unpack(source, 0, _Unpacked(source))


def _unpack(source: Source, depth: int, unpacked: _Unpacked) -> Iterator[Source]:
    if not source.start.startswith((b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06")):
        yield source
        return
    if depth >= MAX_NESTING:
        raise InputError(f"has archives nested deeper than the limit of {MAX_NESTING}", file=source.name)
    if source.start.startswith(b"\x1f\x8b"):
        inner = Source(source.name, partial(_Unzipping, source), source.stored_bytes, source.encoding)
        yield from _unpack(inner, depth + 1, unpacked)
        return
    with (
        reading(source.name),
        io.BytesIO(source.read(MAX_DOCUMENT_BYTES)) if depth else source.open() as stream,
        zipfile.ZipFile(stream) as archive,
    ):
        members = sorted(archive.infolist(), key=lambda member: member.filename)
        unpacked.add(members)
        if {"[Content_Types].xml", "META-INF/manifest.xml"} & set(archive.namelist()):
            size = sum(member.file_size for member in members)
            _check_size(source.name, size, source.stored_bytes, MAX_DOCUMENT_BYTES)
            yield source
            return
        members = [m for m in members if not m.is_dir() and not _is_clutter(PurePosixPath(m.filename))]
        if not members:
            raise InputError("is an empty archive", file=source.name)
        for member in members:
            name = f"{source.name}/{member.filename}"
            if member.flag_bits & 1:
                raise InputError("needs a password; unpack it first", file=name)
            inner = Source(name, partial(archive.open, member), member.compress_size, source.encoding)
            yield from _unpack(inner, depth + 1, unpacked)

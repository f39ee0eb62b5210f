"""Feeders and homes from users' files: a table of either, or a TOML file of both."""

import math
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec import inspect

from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.errors import InputError, warn
from gridloop.feeds.networks import read_network
from gridloop.feeds.tables.sheets import key
from gridloop.feeds.tables.table import Table, listing, read_table

_NOT_GIVEN = {"version", "writer", "known_at", "effective_from"}
_MOST_BAD_CELLS = 100


@dataclass(frozen=True)
class FileRecord:
    """The fields that a file gives for one feeder or home, nested as in its record."""

    kind: type[Feeder | Home]
    fields: dict[str, Any]
    file: str
    line: int | None = None
    label: str = ""

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.label}: {cause}" if self.label else cause, file=self.file, line=self.line)


def read_entries(file: Path) -> list[FileRecord]:
    entries = (
        _from_toml(file)
        if file.suffix.lower() == ".toml"
        else table_entries(read_table(file, ("feeder_id",)))
    )
    if not entries:
        raise InputError("holds no feeder and no home", file=file)
    for entry in entries:
        if isinstance(name := entry.fields.get("network"), str):
            entry.fields["network"] = _network(entry, name, file.parent)
    return entries


def _network(entry: FileRecord, name: str, folder: Path) -> Any:
    """``network`` may name a file that ``gridloop network export`` wrote."""
    if (settings := read_network(folder / name).settings) is None:
        raise entry.error(f"{name} lists no sensors; convert it with gridloop network export")
    # Every field is given, so that nothing of an earlier network is kept.
    return msgspec.to_builtins(settings) | {
        "model": msgspec.to_builtins(msgspec.structs.asdict(settings.model))
    }


def _from_toml(file: Path) -> list[FileRecord]:
    try:
        document = tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=file) from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"is not TOML: {error}", file=file) from None
    kinds: dict[str, type[Feeder | Home]] = {"feeders": Feeder, "homes": Home}
    entries = []
    for name, tables in document.items():
        if name not in kinds or not isinstance(tables, list) or not all(isinstance(t, dict) for t in tables):
            raise InputError(f"has {name!r} where [[feeders]] or [[homes]] is expected", file=file)
        for number, fields in enumerate(tables, 1):
            entries.append(
                entry := FileRecord(kinds[name], fields, str(file), label=f"[[{name}]] number {number}")
            )
            if unknown := [f for f in fields if f not in entry.kind.__struct_fields__ or f in _NOT_GIVEN]:
                raise entry.error(f"unknown field {listing(unknown)}")
    return entries


def table_entries(table: Table, faults: list[InputError] | None = None) -> list[FileRecord]:
    """An empty cell gives nothing. A nested field's column is named like ``hvac.cooling_kw``.

    Given ``faults``, a bad cell is added to them and its row is left out. Otherwise it is raised.
    """
    kind = Home if table.has("home_id") else Feeder
    rows: dict[int, dict[str, Any]] = {line: {} for line in table.sheet.lines.tolist()}
    used = set()
    for path, hint in _leaves((), inspect.type_info(kind)):
        if table.has(column := ".".join(path)):
            used.add(key(column))
            for line, value in _cells_by_line(table, column, hint, faults).items():
                if value is not None:
                    fields = rows[line]
                    for step in path[:-1]:
                        fields = fields.setdefault(step, {})
                    fields[path[-1]] = value
    if ignored := [column for column in table.columns if key(column) not in used]:
        warn(f"{table.file}: ignored {listing(ignored)}, which a {kind.__name__.lower()} does not have")
    bad = {fault.line for fault in faults or ()}
    return [FileRecord(kind, fields, table.file, line) for line, fields in rows.items() if line not in bad]


def _cells_by_line(
    table: Table, column: str, hint: inspect.Type, faults: list[InputError] | None
) -> dict[int, Any]:
    """A column is read at once and names its first fault, so it is read again without that row."""
    while len(table):
        try:
            return dict(zip(table.sheet.lines.tolist(), _cells(table, column, hint), strict=True))
        except InputError as fault:
            if faults is None or fault.line not in table.sheet.lines:
                raise
            if len(faults) >= _MOST_BAD_CELLS:
                raise InputError(
                    f"has over {_MOST_BAD_CELLS} bad cells, and was not read to its end"
                ) from None
            faults.append(fault)
            table = table.where(table.sheet.lines != fault.line)
    return {}


def _leaves(path: tuple[str, ...], hint: inspect.Type) -> Iterator[tuple[tuple[str, ...], inspect.Type]]:
    if isinstance(hint, inspect.Metadata):
        yield from _leaves(path, hint.type)
    elif isinstance(hint, inspect.UnionType):
        yield from _leaves(path, next(t for t in hint.types if not isinstance(t, inspect.NoneType)))
    elif isinstance(hint, inspect.StructType):
        for field in hint.fields:
            if path or field.name not in _NOT_GIVEN:
                yield from _leaves((*path, field.name), field.type)
    else:
        yield path, hint


def _cells(table: Table, column: str, hint: inspect.Type) -> list[Any]:
    if isinstance(hint, inspect.FloatType | inspect.IntType):
        numbers = table.numbers(column, math.nan).tolist()
        return [None if math.isnan(n) else int(n) if n.is_integer() else n for n in numbers]
    texts = table.texts(column, None if column.endswith("_id") else "")
    if isinstance(hint, inspect.BoolType):
        return list(
            np.where(np.array(texts) == "", np.array(None), table.flags(column, False).astype(object))
        )
    if isinstance(hint, inspect.VarTupleType):
        return [text.replace(",", " ").replace(";", " ").split() or None for text in texts]
    return [(text.lower() if isinstance(hint, inspect.LiteralType) else text) or None for text in texts]

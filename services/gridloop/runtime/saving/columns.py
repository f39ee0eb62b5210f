"""Many records of one type as a column for each field, which is how homes are saved.

A column is a list with a value for each record, or with one value that all of them have. For a field that
holds records itself, it is the rows that have one, and those records as columns in turn.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from types import GenericAlias
from typing import Annotated, Any, TypeVar, get_args, get_origin

import msgspec
from msgspec import Struct
from msgspec.structs import astuple, replace

from gridloop.contracts.added import added_defaults, is_default
from gridloop.contracts.errors import InputError
from gridloop.runtime.saving.packing import pack
from gridloop.runtime.saving.sharing import shared

S = TypeVar("S", bound=Struct)


def as_columns(records: Sequence[Struct]) -> dict[str, Any]:
    """There must be at least one."""
    kind = type(records[0])
    added = added_defaults(kind)
    columns: dict[str, Any] = {}
    for name, values in zip(kind.__struct_fields__, zip(*map(astuple, records), strict=True), strict=True):
        if name in added and all(is_default(value, added[name]) for value in values):
            continue
        if _all_alike(values):
            columns[name] = values[:1]
        elif _types(kind)[name][1]:
            present = [value for value in values if value is not None]
            rows = [row for row, value in enumerate(values) if value is not None]
            columns[name] = {"rows": None if len(rows) == len(values) else rows, **as_columns(present)}
        else:
            columns[name] = values
    return {"size": len(records), "columns": columns}


def from_columns(saved: Mapping[str, Any], kind: type[S]) -> list[S]:
    """Equal values are kept once. A field that was not saved has its default."""
    columns: dict[str, list[Any]] = {}
    for name, column in saved["columns"].items():
        if name not in _types(kind):
            raise InputError(f"saved state has the unknown field {kind.__name__}.{name}, of a later release")
        column_type, record_type = _types(kind)[name]
        if not isinstance(column, dict):
            columns[name] = [shared(name, value) for value in msgspec.convert(column, column_type)]
        elif column["rows"] is None:
            columns[name] = from_columns(column, record_type)
        else:
            present = dict(zip(column["rows"], from_columns(column, record_type), strict=True))
            columns[name] = [present.get(row) for row in range(saved["size"])]
    first = kind(**{name: column[0] for name, column in columns.items()})
    names = [name for name, column in columns.items() if len(column) > 1]
    if not names:
        return [first for _ in range(saved["size"])]
    rows = zip(*(columns[name] for name in names), strict=True)
    return [replace(first, **dict(zip(names, row, strict=True))) for row in rows]


def _all_alike(values: tuple[Any, ...]) -> bool:
    # Bytes have the last word, for 0.0 equals -0.0.
    return values == (same := values[:1] * len(values)) and pack(values) == pack(same)


@cache
def _types(kind: type[Struct]) -> dict[str, tuple[Any, Any]]:
    """For each field, the type of its column, and that of its records or else None."""
    fields = msgspec.structs.fields(kind)
    return {field.name: (GenericAlias(list, field.type), _record_type(field.type)) for field in fields}


def _record_type(hint: Any) -> Any:
    if get_origin(hint) is Annotated:
        return _record_type(get_args(hint)[0])
    for choice in (hint, *get_args(hint)):
        if isinstance(choice, type) and issubclass(choice, Struct) and hint in (choice, choice | None):
            return choice
    return None

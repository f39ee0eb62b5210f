"""Homes are most of a service's memory, and most of their fields are alike, so equal values are kept once."""

from functools import lru_cache
from typing import Any, TypeVar

from msgspec import Struct
from msgspec.structs import astuple

S = TypeVar("S", bound=Struct)

_OWN = frozenset({"home_id", "account"})
_NO_ENTRIES: dict[Any, Any] = {}


def with_shared_values(record: S) -> S:
    """An equal record, which like all that it holds must never be changed."""
    names = record.__struct_fields__
    return type(record)(**dict(zip(names, map(shared, names, astuple(record)), strict=True)))


def shared(name: str, value: Any) -> Any:
    """An equal value for the field of that name."""
    kind = type(value)
    if kind is str or kind is float or kind is int:
        # Zero is left alone, for the cache would take -0.0 for 0.0.
        return _first_seen(value) if value and name not in _OWN else value
    if kind is dict:
        return value or _NO_ENTRIES
    return with_shared_values(value) if isinstance(value, Struct) else value


@lru_cache(maxsize=1024, typed=True)
def _first_seen(value: Any) -> Any:
    return value

"""Homes are most of a service's memory, and most of their fields are alike, so equal values are kept once."""

from functools import lru_cache
from typing import Any, TypeVar

from msgspec import Struct
from msgspec.structs import astuple

S = TypeVar("S", bound=Struct)

_OWN = frozenset({"home_id", "account"})


def with_shared_values(record: S) -> S:
    """An equal record."""
    fields = {}
    for name, value in zip(record.__struct_fields__, astuple(record), strict=True):
        # Zero is left alone, for the cache would take -0.0 for 0.0.
        if value and type(value) in (str, float, int) and name not in _OWN:
            value = _first_seen(value)
        elif isinstance(value, Struct):
            value = with_shared_values(value)
        fields[name] = value
    return type(record)(**fields)


@lru_cache(maxsize=1024, typed=True)
def _first_seen(value: Any) -> Any:
    return value

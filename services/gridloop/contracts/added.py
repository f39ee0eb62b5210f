"""Fields that came after the first release, whose workers refuse a field that they do not know.

Such a field is declared as ``name: Added[float] = 0.0``. While it has its default it is left out of the
encoded message, of saved state and of a replay's digest, so earlier releases read every record that uses no
new feature.
"""

from collections.abc import Mapping
from copy import copy
from functools import cache
from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar, get_args, get_origin

import numpy as np
from msgspec import NODEFAULT, UNSET, Meta, Struct, structs

T = TypeVar("T")

_MARK = Meta(extra_json_schema={"x-added": True})
Added: TypeAlias = Annotated[T, _MARK]
"""It goes around the whole type of a field. An array's default is None."""


class _Layout(NamedTuple):
    defaults: Mapping[str, Any]
    """The default of each added field."""
    nested: tuple[str, ...]
    """The fields that may hold structs, which may have added fields of their own."""


def added_defaults(kind: type[Struct]) -> Mapping[str, Any]:
    """The default of each of a struct's added fields, by name."""
    return _layout(kind).defaults


def is_default(value: Any, default: Any) -> bool:
    return value is default or (type(value) is type(default) and bool(value == default))


def trimmed(value: Any) -> Any:
    """The value without the added fields that have their defaults. It is fit only to be encoded."""
    kind: type = type(value)
    if not _needs_trimming(kind):
        return value
    if kind is dict:
        if value and any(map(_needs_trimming, set(map(type, value.values())))):
            return {key: trimmed(entry) for key, entry in value.items()}
        return value
    if kind is list or kind is tuple:
        return list(map(trimmed, value)) if any(map(_needs_trimming, set(map(type, value)))) else value
    return _trimmed_struct(value)


def _trimmed_struct(record: Struct) -> Struct:
    defaults, nested = _layout(type(record))
    changes = {}
    for name in nested:
        part = getattr(record, name)
        if part is not None and (shorter := trimmed(part)) is not part:
            changes[name] = shorter
    for name, default in defaults.items():
        if is_default(getattr(record, name), default):
            changes[name] = UNSET  # msgspec's encoders skip it.
    if not changes:
        return record
    result = copy(record)  # Unlike ``replace``, this runs none of the struct's own checks.
    for name, value in changes.items():
        structs.force_setattr(result, name, value)
    return result


@cache
def _needs_trimming(kind: type) -> bool:
    if issubclass(kind, Struct):
        return any(_layout(kind))
    return kind in (dict, list, tuple)


@cache
def _layout(kind: type[Struct]) -> _Layout:
    fields, defaults = structs.fields(kind), {}
    for field in fields:
        if _MARK not in getattr(field.type, "__metadata__", ()):
            continue
        default = field.default if field.default_factory is NODEFAULT else field.default_factory()
        if default is NODEFAULT or isinstance(default, np.ndarray):
            raise TypeError(f"{kind.__name__}.{field.name} is added, and so needs a default that is no array")
        defaults[field.name] = default
    return _Layout(defaults, tuple(field.name for field in fields if _may_hold_structs(field.type)))


def _may_hold_structs(hint: Any) -> bool:
    if get_origin(hint) is np.ndarray:
        return False
    if hint is Any or (isinstance(hint, type) and issubclass(hint, Struct)):
        return True
    return any(map(_may_hold_structs, get_args(hint)))

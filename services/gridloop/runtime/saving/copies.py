"""A copy of state that no later step can change. It shares what never changes, which is most of the bytes."""

from copy import copy, deepcopy
from functools import cache
from typing import Any

import numpy as np
from msgspec import Struct, structs

from gridloop.contracts.message import Message
from gridloop.runtime.saving.state import SavedOnce, is_frozen

_UNCHANGING = (type(None), int, float, str, bytes, np.generic, Message, SavedOnce)


def copied(value: Any) -> Any:
    kind: type = type(value)
    if _never_changes(kind):
        return value
    if kind is np.ndarray:
        return value.copy()
    if kind is dict:
        # Saving also relies on it that a frozen entry's arrays are never changed in place.
        return {key: entry if is_frozen(entry) else copied(entry) for key, entry in value.items()}
    if kind is list or kind is tuple:
        return kind(map(copied, value))
    if issubclass(kind, Struct):
        twin = copy(value)
        for name in value.__struct_fields__:
            structs.force_setattr(twin, name, copied(getattr(value, name)))
        return twin
    return deepcopy(value)


@cache
def _never_changes(kind: type) -> bool:
    return issubclass(kind, _UNCHANGING)
